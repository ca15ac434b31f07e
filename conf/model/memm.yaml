# @package _global_
# A maximum entropy Markov model (MEMM) tagger.
defaults:
  - /conditional
  - _self_

model:
  name: memm
