# @package _global_
# CoNLL-2003 English entities, from words alone, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/conll2003/train.txt
  dev: ${oc.env:NEURALSEQ_CORPORA}/conll2003/dev.txt
  test: ${oc.env:NEURALSEQ_CORPORA}/conll2003/test.txt
