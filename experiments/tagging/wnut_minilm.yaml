# @package _global_
# WNUT-17 with all-MiniLM-L6-v2, fine-tuned.
defaults:
  - wnut
  - override /model: transformer_crf
  - _self_

embedders:
  transformer:
    frozen: false
    learning_rate: 1.0e-4  # Twice the default, which is meant for larger encoders.
trainer:
  max_epochs: 4
