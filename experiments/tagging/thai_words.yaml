# @package _global_
# Word segmentation of UD Thai TUD, with the defaults.
defaults:
  - thai
  - override /model: segmenter
