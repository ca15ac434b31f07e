# The larger bidirectional LSTM that the parsers use.
defaults:
  - bilstm
  - _self_

size: 160
layers: 2
dropout: 0.25
