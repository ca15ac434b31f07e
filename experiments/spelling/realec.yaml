# @package _global_
# Errors of all kinds in learners' English: REALEC, split 80:10:10 in the order of the file.
defaults:
  - override /model: error_detector
  - _self_

vectors: ${oc.env:NEURALSEQ_CORPORA}/glove/glove.6B.50d.top100k.txt.gz
data:
  train: runs/spelling-data/realec-train.tsv
  dev: runs/spelling-data/realec-dev.tsv
  test: runs/spelling-data/realec-test.tsv
