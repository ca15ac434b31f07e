# Dilated convolutions with residual connections.
name: cnn
size: 160  # The number of filters in each convolutional layer.
layers: 3  # The number of convolutional layers. The dilation doubles at each layer.
width: 3  # The width of a convolutional filter, in tokens.
dropout: 0.2  # The dropout rate in each convolutional layer.
