name: cnn
size: 160  # The number of filters.
layers: 3  # The dilation doubles at each.
width: 3  # Of a filter, in tokens.
dropout: 0.2  # In each layer.
