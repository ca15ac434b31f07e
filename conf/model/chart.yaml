# @package _global_
# A neural constituency parser with CKY decoding, trained as a tree CRF. It is the most accurate one.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: deep_bilstm
  - /head: crf
  - /parser: chart
  - _self_

model:
  embedder_dropout: 0.05
  input_dropout: 0.15
  output_dropout: 0.15
schedule:
  batch_tokens: 800
  min_epochs: 5
