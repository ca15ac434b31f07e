# @package _global_
# UD English EWT, UPOS.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/test.conllu
embedders:
  char_cnn:
    size: 112
    width: 5
encoder:
  layers: 2
  size: 112
trainer:
  max_epochs: 18
