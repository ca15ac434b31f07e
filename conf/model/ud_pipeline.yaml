# @package _global_
# From raw text to CoNLL-U: a tokenizer, and one network for a treebank's tags, features, lemmas and trees.
defaults:
  - /network
  - /embedders: [word, char_cnn, affix]
  - /encoder: bilstm
  - /head: softmax
  - /parser: biaffine
  - _self_

model:
  embedder_dropout: 0.1
  input_dropout: 0.33
  output_dropout: 0.33

embedders:
  char_cnn:
    character_size: 32
    size: 160
  affix:
    size: 64
    longest: 4

# The tags are predicted from this single layer. On a small treebank, they learn much more slowly from two.
encoder:
  size: 160

optimizer:
  learning_rate: 0.007
  beta2: 0.95

schedule:
  batch_tokens: 400
  tokens: 5_000_000
  max_epochs: 60

# Changes to the settings of the model=tokenizer that is trained with the network, as in
# +tokenizer.model.epochs=20. If it is null, or if `segmenter` is set, no tokenizer is trained.
tokenizer: {}

heads:
  upos:
    name: softmax
    optional: true  # Whether to leave the universal tags out if the treebank has none.
  xpos:
    name: softmax
    optional: true  # Whether to leave the language-specific tags out if the treebank has none.
  feats:
    name: features
    optional: true  # Whether to leave the morphological features out if the treebank has none.
  lemma:
    name: lemma
    optional: true  # Whether to leave the lemmas out if the treebank has none.
    sees: [upos, feats]  # The layers whose predictions the lemmatizer reads.

parser:
  optional: true  # Whether to leave the parser out if the treebank has no trees.
  sees: [upos, feats]  # The layers whose predictions the parser reads.
  dropout: 0.3
  # The parser's own encoder, which reads the shared encoder's states and the layers that the parser sees.
  encoder:
    name: bilstm
    size: 160  # The number of hidden units in each direction of the parser's LSTM.
    layers: 1  # The number of stacked layers in the parser's LSTM.
    dropout: 0.3  # The dropout rate between those layers.
