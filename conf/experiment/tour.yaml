# @package _global_
# Every method on the five feeders: clean and noisy, fully and partly metered.
samples: 300
output: results/runs/tour
hydra:
  sweeper:
    params:
      feeder: ieee8,ieee13,ieee37,ieee69,ieee123
      noise.level: 0,0.001
      observability: 1.0,0.6
