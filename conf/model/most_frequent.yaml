# @package _global_
# Each word's commonest tag: a baseline.
model:
  name: most_frequent
