# @package _global_
# A BiLSTM tagger that predicts each token's tag independently, with a softmax.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: softmax
