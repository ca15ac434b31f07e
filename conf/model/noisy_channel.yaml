# @package _global_
# Spelling corrector.
defaults:
  - /spelling
  - _self_

data:
  bigrams: null  # A file of bigram counts, where data.train is one of word counts.

model:
  name: noisy_channel
  order: 2  # 1 for a unigram language model.
  min_count: 0  # Rarer words are left out of the lexicon. Raise it for text that has errors of its own.
  text_weight: 0.3  # The share in the word counts of any running text in data.errors, as it was meant.
  words: null  # A file of words to add, one a line. They are never changed.
  detector: null  # A trained model=error_detector, to say where the errors are.
  candidates: 8  # For each token.
  threshold: 0.0  # Corrections of a lower probability are not made.
  lm_weight: null  # The exponent of the language model. This and the rest are tuned on dev if null.
  as_typed: null  # The probability that a word is typed as it was meant.
  new_word: null  # The probability that a word which was meant is not in the lexicon.
  merger_odds: null  # How much likelier a stray space is than the channel says.
  detector_threshold: null  # Tokens of a lower probability of error are left alone.
  detector_weight: null  # Of the detector's log-odds.
