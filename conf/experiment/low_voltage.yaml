# @package _global_
# Low-voltage feeders from their homes' meters: what is on record, what is read, and for how long.
defaults:
  - override /noise: absolute
noise:
  level: 0.000125  # 0.03 V
loads:
  pv: 0.2
  pv_size: 3
sensors:
  source_drift: 0.01
  substeps: 3
  voltage_gain: 0.001
  power_gain: 0.003
prepared: both
output: results/runs/low_voltage
hydra:
  sweeper:
    params:
      feeder: european_lv,random_lv,random_transformers,random_split_phase
      samples: 672,2688  # 7 and 28 days
      observability: 1.0,0.8
      sensors.voltage_step_v: 0.1,1
      # One thing at a time differs from the first: no records, a busbar, P and Q.
      # A feeder of several transformers has no busbar that is read.
      sensors: >-
        {known_phases:0},{known_phases:1},{known_phases:1,wrong_phases:0.1},{busbar:false},
        {known_phases:1,wrong_phases:0.1,known_transformers:1,wrong_transformers:0.1},
        {powers:p},{wrong_clocks:2,reversed_meters:1,missing:0.01}
