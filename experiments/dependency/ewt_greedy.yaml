# @package _global_
# UD English EWT with gold UPOS: the parser of Chen and Manning (2014).
defaults:
  - override /model: chen_manning

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/test.conllu
features: [upos]
trainer:
  max_epochs: 8
