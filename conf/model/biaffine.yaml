# @package _global_
# A graph-based dependency parser with biaffine scores. It is the most accurate dependency parser.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: deep_bilstm
  - /head: crf
  - /parser: biaffine
  - _self_

model:
  embedder_dropout: 0.1
  input_dropout: 0.2
  output_dropout: 0.25
