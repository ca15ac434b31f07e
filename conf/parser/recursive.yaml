# The head of the recursive neural constituency parser (Socher, Manning and Ng 2010).
name: recursive
layer: tree
composition: plain  # The composition function that builds a phrase's vector: plain, tensor or tree_lstm.
size: 64  # The size of a phrase's vector.
hidden_size: 192  # The number of units in the hidden layer that scores and labels a node.
margin: 0.3  # The margin per wrong node by which the gold tree must outscore other trees in training.
beam: 1  # The width of the beam search. With 1, parsing is greedy.
max_length: 2000  # The maximum sentence length to parse. Longer ones get a flat tree, labelled FALLBACK.
