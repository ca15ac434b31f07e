# @package _global_
defaults:
  - /network
  - /embedders: [transformer, char_cnn, affix]
  - /encoder: bilstm
  - /head: crf
