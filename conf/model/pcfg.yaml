# @package _global_
# Constituency parser from a grammar, counted or given.
model:
  name: pcfg
  layer: tree
  grammar: null  # A file in NLTK's notation, to use instead of counting a treebank.
  parents: 1  # How many ancestors' labels a phrase is annotated with.
  tag_parents: 1  # The same for a part of speech.
  siblings: 2  # The order of horizontal markovisation; null for whole rules.
  smoothing: 0.5  # For rare and new words; 0 gives plain relative frequencies.
  max_length: 150  # Longer sentences get a flat tree, marked FALLBACK.
