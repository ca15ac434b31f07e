defaults:
  - bilstm
  - _self_

size: 160
layers: 2
dropout: 0.25
