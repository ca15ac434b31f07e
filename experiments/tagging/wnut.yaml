# @package _global_
# WNUT-17 emerging entities, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/wnut17/train.conll
  dev: ${oc.env:NEURALSEQ_CORPORA}/wnut17/dev.conll
  test: ${oc.env:NEURALSEQ_CORPORA}/wnut17/test.conll
