# @package _global_
# UD Vietnamese VTB, UPOS, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_vietnamese_vtb/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_vietnamese_vtb/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_vietnamese_vtb/test.conllu
