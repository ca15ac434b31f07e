# @package _global_
# Neural tagger of words or entities: the default.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: crf
