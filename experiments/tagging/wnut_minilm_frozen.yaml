# @package _global_
# WNUT-17 with all-MiniLM-L6-v2, frozen.
defaults:
  - wnut
  - override /model: transformer_crf
  - _self_

trainer:
  max_epochs: 12
