# @package _global_
# One network for every layer of a Universal Dependencies treebank: tags, features, lemmas and trees.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: softmax
  - /parser: biaffine
  - _self_

model:
  embedder_dropout: 0.1
  input_dropout: 0.3
  output_dropout: 0.33

embedders:
  char_cnn:
    character_size: 32
    size: 160
  affix:
    size: 64
    longest: 4

encoder:
  size: 160

heads:
  upos:
    name: softmax
  xpos:
    name: softmax
  feats:
    name: features
  lemma:
    name: lemma
    sees: [upos, feats]

parser:
  sees: [upos, feats]
  dropout: 0.3
  encoder:
    name: bilstm
    size: 160
    layers: 1
    dropout: 0.3
