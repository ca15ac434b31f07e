name: cnn
size: 160
layers: 3
width: 3
dropout: 0.2
