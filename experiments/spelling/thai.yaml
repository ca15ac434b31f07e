# @package _global_
# Synthetic: UD Thai TUD's own words, with Kedmanee keyboard typos injected into dev and test.
defaults:
  - override /model: noisy_channel
  - _self_

data:
  train: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/train.conllu
  dev: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/dev.conllu
  test: ${oc.env:NEURALSEQ_CORPORA}/ud_thai_tud/test.conllu
