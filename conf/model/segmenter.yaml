# @package _global_
# A word segmenter: a tokenizer for text that has no spaces between words, such as Thai or Chinese.
# With the target `words`, the tokens that the network reads are characters.
defaults:
  - /network
  - /embedders: [word, bigram, lexicon]
  - /encoder: bilstm
  - /head: crf
  - _self_

target: words
embedders:
  word:
    size: 32
  bigram:
    min_count: 3
    dropout: 5.0
model:
  input_dropout: 0.25
schedule:
  batch_tokens: 1200
  tokens: 2_400_000
