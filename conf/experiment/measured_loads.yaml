# @package _global_
# The five feeders under SimBench's measured load profiles. It needs pip install simbench.
defaults:
  - override /loads: simbench
output: results/runs/measured_loads
hydra:
  sweeper:
    params:
      feeder: ieee8,ieee13,ieee37,ieee69,ieee123
      noise.level: 0.001,0.01
      observability: 1.0,0.75,0.6
