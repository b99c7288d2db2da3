# @package _global_
# The few cells of `records` that `gridid gate` compares too.
defaults:
  - records
  - _self_
samples: 336
output: results/runs/gate_records
hydra:
  sweeper:
    params:
      feeder: ieee13,ieee13_3ph,european_lv
      observability: "0.8"
      records: "{wrong_laterals:0.1}"
