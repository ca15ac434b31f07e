# @package _global_
# The Stanford Sentiment Treebank from sentence labels alone, with latent trees and GloVe 6B 50d.
defaults:
  - sst_tree_lstm
  - _self_

classifier:
  latent: true
  size: 64
