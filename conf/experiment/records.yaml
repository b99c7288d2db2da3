# @package _global_
# A utility's imperfect records, corrected from two weeks of revenue meters, on every kind of feeder.
defaults:
  - override /noise: field
samples: 1344
sensors:
  source_drift: 0.01
  missing: 0.01
records:
  length_spread: 0.15
prepared: true
output: results/runs/records
hydra:
  sweeper:
    params:
      feeder: ieee13,ieee37,ieee69,ieee123,ieee13_regulated,ieee34_3ph,european_lv,random_lv
      observability: 1.0,0.6
      # With no wrong connections, the task is r and x on a known topology.
      records: "{wrong_laterals:0.05},{wrong_laterals:0,wrong_switches:0,wrong_phases:0}"
