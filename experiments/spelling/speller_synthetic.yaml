# @package _global_
# The first stage of the neural corrector for Holbrook's corpus: web text with synthetic errors.
defaults:
  - override /model: seq2seq_speller
  - _self_

vectors: ${oc.env:NEURALSEQ_CORPORA}/glove/glove.6B.50d.top100k.txt.gz
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_english_ewt/train.conllu
  errors: [runs/spelling-data/birkbeck.tsv, runs/spelling-data/holbrook-train.txt]
  dev: runs/spelling-data/holbrook-dev.txt
channel:
  error_rate: 0.15
schedule:
  tokens: 1_600_000
