# @package _global_
# UD Thai TUD with gold UPOS and the defaults; also run with model=biaffine.
defaults:
  - override /model: chen_manning

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/test.conllu
features: [upos]
