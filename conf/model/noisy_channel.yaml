# @package _global_
# A noisy channel spelling corrector.
defaults:
  - /spelling
  - _self_

data:
  # A file of bigram counts, for use when `data.train` is a file of word counts.
  bigrams: null

model:
  name: noisy_channel
  # The order of the language model: 2 for bigrams, or 1 for unigrams.
  order: 2
  # Words that occur fewer times than this are left out of the lexicon. Raise it if the training text has
  # spelling errors.
  min_count: 0
  # The share of the word counts that comes from the corrected running text in `data.errors`, if there is any.
  text_weight: 0.3
  # A file of words to add to the lexicon, one per line. The corrector never changes these words.
  words: null
  # The folder of a trained model=error_detector, which tells the corrector where errors are likely.
  detector: null
  # The number of candidate corrections to keep for each token.
  candidates: 8
  # Corrections whose probability is below this threshold are not made.
  threshold: 0.0
  # The weight (exponent) of the language model. If it is null, it is tuned on the dev data.
  lm_weight: null
  # The probability that a word is typed correctly. If it is null, it is tuned on the dev data.
  as_typed: null
  # The probability that the intended word is out-of-vocabulary. If it is null, it is tuned on the dev data.
  new_word: null
  # The factor by which a stray space inside a word is more likely than the error model says. If it is null,
  # it is tuned on the dev data.
  merger_odds: null
  # Tokens are not corrected if the detector's probability of error is below this threshold. If it is null, it
  # is tuned on the dev data.
  detector_threshold: null
  # The weight of the detector's log-odds of an error. If it is null, it is tuned on the dev data.
  detector_weight: null
