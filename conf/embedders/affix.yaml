# Embeddings of a word's prefixes, suffixes and shape, added together.
affix:
  name: affix
  size: 32  # The size of the affix embedding.
  longest: 3  # The length of the longest prefix and suffix, in characters.
  min_count: 2  # The number of distinct training words that must share an affix for it to be kept.
  dropout: 0.15  # The probability that each affix is dropped in training.
