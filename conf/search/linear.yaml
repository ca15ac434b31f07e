# A hyperparameter search space for crf, memm and maxent.
defaults:
  - study
  - _self_

space:
  model:
    l1: {low: 0.001, high: 2.0, log: true}
    l2: {low: 0.001, high: 2.0, log: true}
