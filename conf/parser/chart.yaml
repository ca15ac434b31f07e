# The head of the chart-based constituency parser (Zhang, Zhou and Li 2020).
name: chart
layer: tree
size: 160  # The size of the vectors from which spans are scored.
label_size: 32  # The size of the vectors from which a span's label is predicted.
dropout: 0.15  # The dropout rate of the span and label vectors.
max_length: 500  # The maximum sentence length to parse. Longer ones get a flat tree, labelled FALLBACK.
