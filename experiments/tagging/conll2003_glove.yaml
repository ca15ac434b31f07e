# @package _global_
# CoNLL-2003 English entities with GloVe 6B 50d.
# With good vectors, learned word embeddings only help the network to memorise the training names.
defaults:
  - conll2003
  - override /embedders: [char_cnn, affix]
  - _self_

vectors: ???
model:
  embedder_dropout: 0.05
  input_dropout: 0.2
  output_dropout: 0.5
embedders:
  char_cnn:
    size: 64
  affix:
    size: 24
    min_count: 10
encoder:
  size: 160
  layers: 2
optimizer:
  weight_decay: 0.05
trainer:
  max_epochs: 18
