# @package _global_
# A constituency parser with a probabilistic context-free grammar (PCFG) and CKY decoding.
model:
  name: pcfg
  layer: tree
  # A grammar file in NLTK's notation, to use instead of estimating a grammar from a treebank.
  grammar: null
  # The number of ancestors whose labels are added to a phrase's label (parent annotation).
  parents: 1
  # The number of ancestors whose labels are added to a part-of-speech tag.
  tag_parents: 1
  # The order of horizontal Markovisation. If it is null, whole rules are kept.
  siblings: 2
  # The amount of smoothing for rare and out-of-vocabulary words. With 0, the probabilities are relative
  # frequencies.
  smoothing: 0.5
  # The maximum sentence length to parse. Longer ones get a flat tree, labelled FALLBACK.
  max_length: 150
