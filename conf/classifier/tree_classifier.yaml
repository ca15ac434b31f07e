# A sentence classifier that composes phrase vectors along a tree.
name: tree_classifier
layer: label
composition: tree_lstm  # The composition function: tree_lstm, plain, or tensor (use a size of about 30).
size: 96  # The size of a phrase's vector.
dropout: 0.2  # The dropout rate of a node's vector before it is classified.
latent: false  # Whether to ignore given trees, and learn latent ones from the sentence labels alone.
