name: recursive
layer: tree
composition: plain  # Or tensor, or tree_lstm.
size: 64  # Of a phrase's vector.
hidden_size: 192  # Of the layer that scores and labels a node.
margin: 0.3  # For each wrong node.
beam: 1  # The width of the beam; 1 is greedy.
max_length: 2000  # Longer sentences get a flat tree, marked FALLBACK.
