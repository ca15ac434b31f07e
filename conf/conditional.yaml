# @package _global_
# The settings that maxent, memm and crf share.
defaults:
  - linear
  - _self_

model:
  scheme: bio  # The tag scheme that spans are learned in, such as bio or bioes. The file may use another.
  optimizer: lbfgs  # The optimizer: lbfgs, or sgd, which needs only about 15 iterations.
  iterations: 100  # The maximum number of iterations of the optimizer.
  l1: 0.05  # The weight of the L1 penalty, which CRFsuite calls c1.
  l2: 0.1  # The weight of the L2 penalty, which CRFsuite calls c2.
  learning_rate: 0.3  # The learning rate, which is used only with model.optimizer=sgd.
