# @package _global_
# What the corrector and the error detector share.
data:
  errors: null  # A file or a list of files of misspellings, with or without the words that were meant.

channel:
  keyboards: [qwerty, kedmanee]  # Slips onto neighbouring keys are what the channel starts from.
  iterations: 5  # Of EM, for misspellings that come without their words.
  error_rate: 0.1  # The share of words misspelt in text that marks no errors.
  copies: 0  # Of a detector's clean training text, each with other errors; 0 for more the smaller it is.
