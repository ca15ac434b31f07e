# @package _global_
# bilstm_crf on a Hugging Face encoder, which embedders.transformer.model names.
defaults:
  - /network
  - /embedders: [transformer, char_cnn, affix]
  - /encoder: bilstm
  - /head: crf
