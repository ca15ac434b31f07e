# Dictionary features for word segmentation: the training words that start or end at a character.
lexicon:
  name: lexicon
  # The size of each of two vectors: one for the known words that start at a character, and one for those that
  # end there.
  size: 16
