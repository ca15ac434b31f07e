# @package _global_
# What maxent, memm and crf share.
defaults:
  - linear
  - _self_

model:
  scheme: bio  # How spans are learned, whatever scheme the file uses.
  optimizer: lbfgs  # Or sgd, which needs about 15 iterations.
  iterations: 100
  l1: 0.05  # CRFsuite's c1 and c2.
  l2: 0.1
  learning_rate: 0.3  # For sgd.
