# The head of the graph-based dependency parser (Dozat and Manning 2017).
name: biaffine
layer: dependencies
arc_size: 160  # The size of the vectors from which arcs are scored.
relation_size: 40  # The size of the vectors from which an arc's relation is predicted.
dropout: 0.2  # The dropout rate of the arc and relation vectors.
projective: false  # Whether to predict only projective trees, in which no arcs cross.
global_training: false  # Whether to train on the probability of the whole tree, not of each word's head.
