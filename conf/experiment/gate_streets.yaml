# @package _global_
# Short readings of small streets behind one busbar, which `gridid gate` compares too.
defaults:
  - gate_low_voltage
  - _self_
prepared: false
output: results/runs/gate_streets
hydra:
  sweeper:
    params:
      feeder: random_lv
      feeder.homes: "9"
      feeder.three_phase: "0"
      feeder.overhead: "true"
      feeder.seed: 0,1,2
      loads.pv: "0"
      sensors.voltage_step_v: 0.1,1
      samples: "480"
      sensors: "{known_phases:0}"
