# @package _global_
# A learned tokenizer, which finds the sentences, tokens and multiword tokens of raw text in any script.
model:
  name: tokenizer
  # The number of passes over the training text, which is varied at random for each.
  epochs: 10
  # AdaGrad's first learning rate, from which the rate falls linearly.
  learning_rate: 0.15
  # The probability of dropping each feature of a character in training.
  dropout: 0.4
  # The features are hashed to 2 to the power of this number of rows of weights.
  hash_bits: 20
