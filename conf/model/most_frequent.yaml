# @package _global_
# A baseline tagger that gives each word its most frequent tag.
model:
  name: most_frequent
