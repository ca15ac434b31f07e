word:
  name: word
  size: 48
  min_count: 1
  dropout: 1.0  # A word seen f times is hidden with probability dropout / (dropout + f).
