name: chart
layer: tree
size: 160
label_size: 32
dropout: 0.15
max_length: 500  # Longer sentences get a flat tree, marked FALLBACK.
