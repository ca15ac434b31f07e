name: bilstm
size: 160  # Each way.
layers: 2
dropout: 0.25  # Between layers.
