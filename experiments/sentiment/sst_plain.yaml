# @package _global_
# The Stanford Sentiment Treebank, five classes, with the plain composition and no vectors.
defaults:
  - override /model: tree_classifier

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/sst/train.txt
  dev: ${oc.env:NEURALSEQ_CORPORA}/sst/dev.txt
  test: ${oc.env:NEURALSEQ_CORPORA}/sst/test.txt
classifier:
  composition: plain
