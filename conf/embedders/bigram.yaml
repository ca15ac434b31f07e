bigram:
  name: bigram
  size: 32  # For each of the two pairs.
  min_count: 2
  dropout: 1.0  # As for `word`.
