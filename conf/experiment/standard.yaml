# @package _global_
# The leaderboard: five feeders over noise, observability and sample count.
output: results/runs/standard
hydra:
  sweeper:
    params:
      feeder: ieee8,ieee13,ieee37,ieee69,ieee123
      noise.level: 0,0.001,0.01,0.1
      observability: 1.0,0.75,0.6,0.45
      samples: 100,500,1440
