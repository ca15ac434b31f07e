# @package _global_
# Running text: the first half of Holbrook's corpus is for training and dev, and the second is the test set.
defaults:
  - norvig
  - _self_

data:
  bigrams: ${oc.env:NEURALSEQ_CORPORA}/freq_symspell/frequency_bigramdictionary_en_243_342.txt
  errors: [runs/spelling-data/birkbeck.tsv, runs/spelling-data/holbrook-train.txt]
  dev: runs/spelling-data/holbrook-dev.txt
  test: runs/spelling-data/holbrook-test.txt
