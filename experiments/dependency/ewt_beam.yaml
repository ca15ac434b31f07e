# @package _global_
# UD English EWT with gold UPOS: a beam of 8, globally trained.
defaults:
  - ewt_greedy
  - _self_

parser:
  beam: 8
  global_training: true
trainer:
  max_epochs: 6
