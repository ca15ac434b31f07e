# @package _global_
# A constituency parser with a recursive neural network, which builds a vector for each phrase.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: deep_bilstm
  - /head: crf
  - /parser: recursive
  - _self_

model:
  embedder_dropout: 0.05
  input_dropout: 0.15
  output_dropout: 0.15
schedule:
  batch_tokens: 800
  tokens: 1_400_000
  min_epochs: 3
