# @package _global_
# Trigram hidden Markov tagger with a model of endings.
model:
  name: tnt
  candidates: 4  # Tags kept for each word.
  smoothing: 0.5  # The weight, in occurrences, of what the ending of a word suggests.
