# @package _global_
# Transition-based dependency parser: the fastest.
defaults:
  - /network
  - /embedders: [word, affix]
  - /encoder: auto
  - /head: crf
  - /parser: chen_manning
  - _self_

model:
  embedder_dropout: 0.05
  input_dropout: 0.15
  output_dropout: 0.15
feature_embedder:
  size: 16
