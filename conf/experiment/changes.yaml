# @package _global_
# Feeders that are switched while they are read for two weeks, by revenue meters and by PMUs.
samples: 1344
sensors:
  source_drift: 0.01
records:  # of the feeder at the start, for the methods that need a model: right but for the lengths
  wrong_conductors: 0
  wrong_laterals: 0
  wrong_switches: 0
  wrong_phases: 0
changes:
  load_steps: 1
output: results/runs/changes
hydra:
  sweeper:
    params:
      feeder: ieee13,ieee37,ieee69,ieee123,ieee13_regulated,european_lv
      noise: field,pmu
      observability: 1.0,0.6
      changes.count: 0,2,4
