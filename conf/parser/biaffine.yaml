name: biaffine
layer: dependencies
arc_size: 160
relation_size: 40
dropout: 0.2
projective: false
global_training: false  # Train on the probability of the whole tree.
