# @package _global_
# UD Thai TUD, UPOS, with the defaults.
data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/test.conllu
