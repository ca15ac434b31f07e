# @package _global_
# CoNLL-2003 English entities from a sample of 1,006 training sentences, scored on the whole test set.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/conll2003_1k/train.txt
  dev: ${oc.env:NEURALSEQ_CORPORA}/conll2003_1k/dev.txt
  test: ${oc.env:NEURALSEQ_CORPORA}/conll2003/test.txt
