# @package _global_
# Classifies a sentence, and its phrases, along a tree.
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
