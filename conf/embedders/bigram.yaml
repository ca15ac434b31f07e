# Embeddings of the two bigrams that a token forms with its left and its right neighbour.
bigram:
  name: bigram
  # The size of the embedding of each of a token's two bigrams.
  size: 32
  # Bigrams that occur fewer times than this in the training data are out-of-vocabulary.
  min_count: 2
  # The strength of bigram dropout. In training, a bigram of frequency f is replaced by the unknown bigram
  # with probability dropout / (dropout + f).
  dropout: 1.0
