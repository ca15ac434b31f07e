# A bidirectional GRU.
name: gru
size: 128  # The number of hidden units in each direction of the GRU.
layers: 1  # The number of stacked GRU layers.
dropout: 0.3  # The dropout rate between the GRU layers.
