# @package _global_
# A transition-based neural dependency parser. It is the fastest dependency parser.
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
