# @package _global_
# The Stanford Sentiment Treebank, five classes, with a Tree-LSTM and GloVe 6B 50d.
defaults:
  - override /model: tree_classifier

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/sst/train.txt
  dev: ${oc.env:NEURALSEQ_CORPORA}/sst/dev.txt
  test: ${oc.env:NEURALSEQ_CORPORA}/sst/test.txt
vectors: ???
