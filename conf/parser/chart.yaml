name: chart
layer: tree
size: 160  # Of the vectors that score a span.
label_size: 32  # Of those that label it.
dropout: 0.15  # Of both.
max_length: 500  # Longer sentences get a flat tree, marked FALLBACK.
