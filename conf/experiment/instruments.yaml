# @package _global_
# Power meters and PMUs, from class 0.01 (a micro-PMU) to 0.5, with both load placements.
defaults:
  - override /noise: meter
output: results/runs/instruments
hydra:
  sweeper:
    params:
      feeder: ieee8,ieee13,ieee37,ieee69,ieee123
      noise: meter,pmu
      noise.level: 0.01,0.05,0.1,0.2,0.5
      loads.placement: everywhere,published
