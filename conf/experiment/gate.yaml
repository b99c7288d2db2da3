# @package _global_
# The cells that `gridid gate` compares with its baseline: those of the tour.
defaults:
  - tour
  - _self_
output: results/runs/gate
