bigram:
  name: bigram
  size: 32  # For each of the two pairs.
  min_count: 2  # Rarer pairs are unknown.
  dropout: 1.0  # A pair seen f times is hidden with probability dropout / (dropout + f).
