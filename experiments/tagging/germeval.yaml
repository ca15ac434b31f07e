# @package _global_
# GermEval 2014, outer and inner entities as one nested layer, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/germeval2014/train.iob2
  dev: ${oc.env:NEURALSEQ_CORPORA}/germeval2014/dev.iob2
  test: ${oc.env:NEURALSEQ_CORPORA}/germeval2014/test.iob2
  columns: [word, tag, tag]
