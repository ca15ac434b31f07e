# No encoder when `features` brings tags, and otherwise a BiLSTM.
defaults:
  - bilstm
  - _self_

layers: 2
unless_features: true
