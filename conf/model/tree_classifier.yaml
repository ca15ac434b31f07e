# @package _global_
# A recursive neural network (a Tree-LSTM by default) that classifies a sentence and its phrases.
defaults:
  - /network
  - /embedders: [word, affix]
  - /encoder: none
  - /head: crf
  - /classifier: tree_classifier
  - _self_

model:
  embedder_dropout: 0.05
  input_dropout: 0.3
  output_dropout: 0.0
schedule:
  tokens: 1_600_000
