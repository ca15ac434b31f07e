# @package _global_
# A neural error detector, which tags each word as correct or incorrect.
defaults:
  - /network
  - /spelling
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: detector
  - _self_

embedders:
  word:
    # Words that occur fewer times than this in the training data are out-of-vocabulary. With 2, most
    # misspellings are out-of-vocabulary in training, as they will be in prediction.
    min_count: 2
schedule:
  tokens: 2_400_000
  min_epochs: 4
  max_epochs: 30
