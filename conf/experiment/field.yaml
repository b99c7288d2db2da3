# @package _global_
# Revenue meters with fixed errors, a drifting source and gaps, on feeders of several shapes.
defaults:
  - override /noise: field
samples: 1344  # two weeks
sensors:
  source_drift: 0.01
  missing: 0.01
  substeps: 3
prepared: both
output: results/runs/field
hydra:
  sweeper:
    params:
      feeder: ieee8,ieee13,ieee37,ieee69,ieee123,random_ways,random_loops
      noise.level: 0.2,0.5
      observability: 1.0,0.75
