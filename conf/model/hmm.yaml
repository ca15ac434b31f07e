# @package _global_
# A first-order hidden Markov model (HMM) tagger.
model:
  name: hmm
  # The amount that is added to every count (additive smoothing). With 0, the probabilities are relative
  # frequencies.
  smoothing: 0.001
  # The emission model: words, or gaussian for tokens that are numbers joined by semicolons.
  emissions: words
  # A file of unlabelled text on which to run Baum-Welch (EM), after supervised training.
  unlabelled: null
  # The number of Baum-Welch iterations on `model.unlabelled`.
  iterations: 2
