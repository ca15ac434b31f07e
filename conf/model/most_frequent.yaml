# @package _global_
model:
  name: most_frequent
