# @package _global_
# Maximum-entropy Markov tagger.
defaults:
  - /conditional
  - _self_

model:
  name: memm
