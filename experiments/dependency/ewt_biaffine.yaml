# @package _global_
# UD English EWT from words alone, with GloVe 6B 50d.
defaults:
  - override /model: biaffine

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/test.conllu
vectors: ???
schedule:
  batch_tokens: 800
trainer:
  max_epochs: 14
