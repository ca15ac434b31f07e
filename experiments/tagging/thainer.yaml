# @package _global_
# ThaiNER with the defaults. corpora.py writes the files.
data:
  train: runs/tagging-data/thainer-train.conll
  dev: runs/tagging-data/thainer-dev.conll
  test: runs/tagging-data/thainer-test.conll
