# @package _global_
# Each token by itself, from counts of its features.
defaults:
  - /linear
  - _self_

model:
  name: naive_bayes
  smoothing: 0.03  # Added to every count.
