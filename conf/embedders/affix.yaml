affix:
  name: affix
  size: 32
  longest: 3
  min_count: 2  # Of distinct words that share the affix.
  dropout: 0.15
