# @package _global_
# What maxent, memm and crf share.
defaults:
  - linear
  - _self_

model:
  scheme: bio  # How spans are learned, whatever scheme the file uses.
  optimizer: lbfgs  # Or sgd, which needs about 15 iterations.
  iterations: 100  # Of the optimizer, at most.
  l1: 0.05  # The L1 penalty: CRFsuite's c1.
  l2: 0.1  # The L2 penalty: its c2.
  learning_rate: 0.3  # For sgd.
