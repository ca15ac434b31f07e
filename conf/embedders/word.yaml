# Word embeddings that are learned from the training data.
word:
  name: word
  # The size of the word embedding.
  size: 48
  # Words that occur fewer times than this in the training data are out-of-vocabulary.
  min_count: 1
  # The strength of word dropout. In training, a word of frequency f is replaced by the unknown word with
  # probability dropout / (dropout + f).
  dropout: 1.0
