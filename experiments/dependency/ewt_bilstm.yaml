# @package _global_
# UD English EWT from words alone: the transition parser on a BiLSTM.
defaults:
  - override /model: chen_manning

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/test.conllu
trainer:
  max_epochs: 10
