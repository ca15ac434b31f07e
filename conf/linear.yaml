# @package _global_
# What the taggers with sparse features share.
defaults:
  - templates: context
  - _self_

model:
  functions: []  # The names of your own feature functions; see `plugins`.
  lists: {}  # Word lists, as +model.lists.cities=cities.txt
  clusters: 0  # With `vectors`: this many clusters of them, or with 0 their real values.
