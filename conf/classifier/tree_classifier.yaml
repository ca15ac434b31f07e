name: tree_classifier
layer: label
composition: tree_lstm  # Or plain, or tensor (with a size of about 30).
size: 96  # Of a phrase's vector.
dropout: 0.2  # Before a node is classified.
latent: false  # Learn the trees from the sentences' labels alone.
