# @package _global_
# The IEEE feeders as published, and a generated one: unbalanced, with their regulators acting.
defaults:
  - override /noise: absolute
loads:
  placement: published
sensors:
  source_drift: 0.005
prepared: true  # no rival models a tap that moves, so all get the voltages with the taps held
output: results/runs/three_phase
hydra:
  sweeper:
    params:
      feeder: ieee13_regulated,ieee34_regulated,ieee37_regulated,ieee123_regulated,random_unbalanced
      sensors.at: loads,buses
      noise.level: 0,0.00002,0.0005
      samples: 336,1344  # half a week, and two weeks
