# @package _global_
# With the target `words`, the tokens that the network reads are characters.
defaults:
  - /network
  - /embedders: [word, bigram]
  - /encoder: bilstm
  - /head: crf
  - _self_

target: words
embedders:
  word:
    size: 32
model:
  input_dropout: 0.25
  output_dropout: 0.25
schedule:
  batch_tokens: 1200
