# A bidirectional LSTM.
name: bilstm
size: 128  # The number of hidden units in each direction of the LSTM.
layers: 1  # The number of stacked LSTM layers.
dropout: 0.3  # The dropout rate between the LSTM layers.
