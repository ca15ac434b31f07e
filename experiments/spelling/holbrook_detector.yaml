# @package _global_
# A detector for Holbrook's corpus, from web text with synthetic errors.
defaults:
  - override /model: error_detector
  - _self_

vectors: ${oc.env:NEURALSEQ_CORPORA}/glove/glove.6B.50d.top100k.txt.gz
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  errors: [runs/spelling-data/birkbeck.tsv, runs/spelling-data/holbrook-train.txt]
  dev: runs/spelling-data/holbrook-dev.txt
  test: runs/spelling-data/holbrook-test.txt
