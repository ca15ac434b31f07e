# @package _global_
# NCBI disease mentions, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ncbi_disease/train.tsv
  dev: ${oc.env:NEURALSEQ_CORPORA}/ncbi_disease/dev.tsv
  test: ${oc.env:NEURALSEQ_CORPORA}/ncbi_disease/test.tsv
