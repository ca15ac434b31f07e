# @package _global_
# What all neural models share.
defaults:
  - logger: csv
  - _self_

model:
  name: network
  embedder_dropout: 0.1  # Of one embedder's whole vector for one token.
  input_dropout: 0.3
  output_dropout: 0.4

feature_embedder:  # One for each of `features`.
  name: feature
  size: 32

vector_embedder:  # Used when `vectors` is set.
  name: vectors
  scale: 1.0  # The standard deviation to which the vectors are brought.

optimizer:
  learning_rate: 0.005
  beta2: 0.98
  weight_decay: 0.1
  warmup: 0.03  # The share of the steps over which the rate rises.

schedule:
  batch_tokens: 600
  # Unless trainer.max_epochs is set, training reads about `tokens` tokens, within these limits on epochs.
  tokens: 3_200_000
  min_epochs: 10
  max_epochs: 40
  patience: 0  # Epochs without a better dev score before stopping; 0 for a third of the run.
  averaging: 0.1  # The weights kept are an average over about this share of the steps; 0 for none.

trainer:  # Lightning's own arguments; add others as +trainer.max_time=...
  max_epochs: null
  max_steps: -1
  accelerator: auto
  devices: 1  # On each node. More than one in all train with DDP.
  num_nodes: 1
  precision: 32-true
  gradient_clip_val: 1.0
  accumulate_grad_batches: 1
  num_sanity_val_steps: 0
  enable_model_summary: false
  enable_progress_bar: null  # By default a bar on a terminal, and a line for each epoch elsewhere.
