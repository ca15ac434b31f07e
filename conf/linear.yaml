# @package _global_
# The settings that the taggers with sparse features share.
defaults:
  - templates: context
  - _self_

model:
  # The registered names of your own feature functions. Import their file with `plugins`.
  functions: []
  # Gazetteers (word lists) to use as features. Add one with +model.lists.cities=cities.txt, for example.
  lists: {}
  # The number of k-means clusters of the pretrained `vectors` to use as features. With 0, the real values of
  # the vectors are the features.
  clusters: 0
