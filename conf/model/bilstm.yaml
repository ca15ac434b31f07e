# @package _global_
# Neural tagger that chooses each tag by itself.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: softmax
