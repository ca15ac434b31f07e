# @package _global_
# Neural tagger of the words that are wrong.
defaults:
  - /network
  - /spelling
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: detector
  - _self_

embedders:
  word:
    min_count: 2  # So that a misspelling in the training data is a new word, as it will be later.
schedule:
  tokens: 2_400_000
  min_epochs: 4
  max_epochs: 30
