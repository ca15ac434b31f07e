# @package _global_
# A BiLSTM-CRF tagger, for named entity recognition or part-of-speech tagging. It is the default.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: crf
