name: gru
size: 128  # Each way.
layers: 1
dropout: 0.3  # Between layers.
