# @package _global_
# The few cells of `three_phase` that `gridid gate` compares too.
defaults:
  - three_phase
  - _self_
output: results/runs/gate_three_phase
hydra:
  sweeper:
    params:
      feeder: ieee13_regulated,ieee37_regulated
      sensors.at: loads
      noise.level: "0.00002"
      samples: "336"
