# @package _global_
# Logistic regression on each token's features.
defaults:
  - /conditional
  - _self_

model:
  name: maxent
