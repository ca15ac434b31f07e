# @package _global_
# A trigram hidden Markov tagger (TnT) with a suffix model for out-of-vocabulary words.
model:
  name: tnt
  candidates: 4  # The number of most likely tags to keep for each word.
  smoothing: 0.5  # The weight of the suffix model in a word's tag counts, as a number of occurrences.
