# @package _global_
# The few cells of `changes` that `gridid gate` compares too.
defaults:
  - changes
  - _self_
samples: 480
changes:
  quiet: 0.4
output: results/runs/gate_changes
hydra:
  sweeper:
    params:
      feeder: ieee13,random_lv
      noise: field
      observability: "1.0"
      changes.count: "3"
