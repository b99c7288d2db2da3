# @package _global_
# The few cells of `low_voltage` that `gridid gate` compares too.
defaults:
  - low_voltage
  - _self_
output: results/runs/gate_low_voltage
hydra:
  sweeper:
    params:
      feeder: european_lv,random_lv
      samples: "672"
      observability: "1.0"
      sensors.voltage_step_v: "0.1"
      sensors: "{known_phases:0},{busbar:false}"
