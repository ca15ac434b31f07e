# @package _global_
# One network for every layer of a Universal Dependencies treebank.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: deep_bilstm
  - /head: softmax
  - /parser: biaffine
  - _self_

model:
  embedder_dropout: 0.1
  input_dropout: 0.2
  output_dropout: 0.25

heads:
  upos:
    name: softmax
  xpos:
    name: softmax
  feats:
    name: softmax

parser:
  sees: [upos, feats]
