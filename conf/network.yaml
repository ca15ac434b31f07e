# @package _global_
# What all neural models share.
defaults:
  - logger: csv
  - _self_

model:
  name: network
  embedder_dropout: 0.1  # Of one embedder's whole vector for one token.
  input_dropout: 0.3  # Of single units, before the encoder.
  output_dropout: 0.4  # Of single units, after it.

feature_embedder:
  name: feature
  size: 32  # Of the vector for each layer in `features`.

vector_embedder:
  name: vectors
  scale: 1.0  # The standard deviation to which `vectors` are brought.

optimizer:
  learning_rate: 0.005  # AdamW's peak rate, from which it falls to 0.
  beta2: 0.98  # AdamW's decay of squared gradients.
  weight_decay: 0.1  # AdamW's.
  warmup: 0.03  # The share of the steps over which the rate rises.

schedule:
  batch_tokens: 600  # The most tokens in a batch, with its padding.
  tokens: 3_200_000  # About how many to read in all, which sets the number of epochs.
  min_epochs: 10  # The fewest epochs that `tokens` may come to.
  max_epochs: 40  # The most.
  patience: 0  # Epochs without a better dev score before stopping; 0 for a third of the run.
  averaging: 0.1  # The weights kept are an average over about this share of the steps; 0 for none.

trainer:  # Lightning's own arguments; add others as +trainer.max_time=...
  max_epochs: null  # Overrules the schedule's number. All of `trainer` goes to Lightning's Trainer.
  max_steps: -1  # Stop after this many; -1 for no limit.
  accelerator: auto  # Or cpu, or gpu.
  devices: 1  # On each node. More than one in all train with DDP.
  num_nodes: 1  # Machines, on each of which the command is run.
  precision: 32-true  # Or bf16-mixed, or 16-mixed.
  gradient_clip_val: 1.0  # The greatest norm of a gradient.
  accumulate_grad_batches: 1  # Batches in a step.
  num_sanity_val_steps: 0  # Dev batches to try before training.
  enable_model_summary: false  # Whether to list the layers.
  enable_progress_bar: null  # By default a bar on a terminal, and a line for each epoch elsewhere.
