name: biaffine
layer: dependencies
arc_size: 160  # Of the vectors that score an arc.
relation_size: 40  # Of those that label it.
dropout: 0.2  # Of both.
projective: false  # Decode only trees with no crossing arcs.
global_training: false  # Train on the probability of the whole tree.
