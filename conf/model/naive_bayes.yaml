# @package _global_
# A naive Bayes tagger that classifies each token from its features.
defaults:
  - /linear
  - _self_

model:
  name: naive_bayes
  smoothing: 0.03  # The amount that is added to every count (additive smoothing).
