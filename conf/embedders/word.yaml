word:
  name: word
  size: 48  # Of the vector.
  min_count: 1  # Rarer words are unknown.
  dropout: 1.0  # A word seen f times is hidden with probability dropout / (dropout + f).
