lexicon:
  name: lexicon
  size: 16  # For the words that begin at a character, and again for those that end there.
