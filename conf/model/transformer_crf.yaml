# @package _global_
# A BiLSTM-CRF tagger on a pretrained transformer. Name the transformer in embedders.transformer.model.
defaults:
  - /network
  - /embedders: [transformer, char_cnn, affix]
  - /encoder: bilstm
  - /head: crf
