# @package _global_
# A sample of the Thai nested entity corpus, too small to learn its many types from.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/thai_nner_sample/train.json
  dev: ${oc.env:NEURALSEQ_CORPORA}/thai_nner_sample/dev.json
  test: ${oc.env:NEURALSEQ_CORPORA}/thai_nner_sample/test.json
