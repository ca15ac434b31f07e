# A BiLSTM of two layers, or no encoder if the input already has tags.
defaults:
  - bilstm
  - _self_

layers: 2
unless_features: true  # Whether to leave out the encoder when `features` gives the model tags as input.
