# @package _global_
# A maximum entropy (logistic regression) tagger that classifies each token from its features.
defaults:
  - /conditional
  - _self_

model:
  name: maxent
