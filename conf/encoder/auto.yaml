defaults:
  - bilstm
  - _self_

layers: 2
unless_features: true  # Whether to have no encoder when `features` brings tags.
