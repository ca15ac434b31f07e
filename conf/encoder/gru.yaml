name: gru
size: 128  # Units each way.
layers: 1  # How many are stacked.
dropout: 0.3  # Between layers.
