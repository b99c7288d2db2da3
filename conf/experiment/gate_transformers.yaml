# @package _global_
# The few cells of `low_voltage` with several transformers that `gridid gate` compares too.
defaults:
  - gate_low_voltage
  - _self_
prepared: false
output: results/runs/gate_transformers
hydra:
  sweeper:
    params:
      feeder: random_transformers,random_split_phase
      sensors: >-
        {known_phases:0},
        {known_phases:1,wrong_phases:0.1,known_transformers:1,wrong_transformers:0.1}
