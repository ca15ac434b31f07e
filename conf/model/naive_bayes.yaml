# @package _global_
defaults:
  - /linear
  - _self_

model:
  name: naive_bayes
  smoothing: 0.03  # Added to every count.
