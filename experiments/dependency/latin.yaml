# @package _global_
# UD Latin Perseus with gold UPOS and the defaults; also run with model=biaffine.
defaults:
  - override /model: chen_manning

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_latin_perseus/train.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_latin_perseus/test.conllu
  by_document: false  # The dev set is a random tenth of the training sentences.
features: [upos]
