# @package _global_
# First-order hidden Markov tagger.
model:
  name: hmm
  smoothing: 0.001  # Added to every count; 0 gives plain relative frequencies.
  emissions: words  # Or gaussian, for tokens that are numbers joined by semicolons.
  unlabelled: null  # A file of text for Baum-Welch, after counting.
  iterations: 2  # Of Baum-Welch.
