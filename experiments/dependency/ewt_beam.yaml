# @package _global_
# UD English EWT with gold UPOS: a beam of 8, globally trained.
defaults:
  - override /model: chen_manning

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/test.conllu
features: [upos]
parser:
  beam: 8
  global_training: true
trainer:
  max_epochs: 6
