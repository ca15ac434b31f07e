# @package _global_
# CoNLL-2002 Spanish entities, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/conll2002_es/train.txt
  dev: ${oc.env:NEURALSEQ_CORPORA}/conll2002_es/dev.txt
  test: ${oc.env:NEURALSEQ_CORPORA}/conll2002_es/test.txt
