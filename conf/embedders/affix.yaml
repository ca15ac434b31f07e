affix:
  name: affix
  size: 32  # Of the vector.
  longest: 3  # In characters.
  min_count: 2  # Of distinct words that share the affix.
  dropout: 0.15  # Of each affix.
