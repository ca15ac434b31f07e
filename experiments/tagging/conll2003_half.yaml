# @package _global_
# CoNLL-2003 with half of the training tags hidden. corpora.py writes the file.
defaults:
  - conll2003
  - _self_

data:
  train: runs/tagging-data/conll2003-half.txt
