# @package _global_
# The settings that all neural models share.
defaults:
  - logger: csv
  - _self_

model:
  name: network
  # The probability of dropping one embedder's whole vector for a token.
  embedder_dropout: 0.1
  # The dropout rate of the token vectors that enter the encoder.
  input_dropout: 0.3
  # The dropout rate of the token vectors that leave the encoder.
  output_dropout: 0.4

# Whether lemmas, morphological features and very large tag sets get a head that suits them instead of `head`.
# To name the head of one target, add a setting such as +heads.upos.name=softmax.
choose_heads: true

# A trained network to fine-tune, as its run folder. The new model has its architecture and its tokenizer.
init: null
# A trained model to imitate (knowledge distillation), as its run folder. A list of folders is an ensemble.
teacher: null
# The maximum number of tokens of `data.unlabelled` that a teacher labels. The smallest texts come first.
teacher_tokens: 300_000

# Gazetteers to use as features, each a name and a file with one entry a line: +gazetteers.city=cities.txt.
gazetteers: {}

augment:
  # The share of the training sentences that are put in lower case or in capitals, chosen anew in each epoch.
  case: 0.0

feature_embedder:
  name: feature
  # The size of the tag embedding of each input layer in `features`.
  size: 32

vector_embedder:
  name: vectors
  # The standard deviation to which the pretrained `vectors` are scaled.
  scale: 1.0

optimizer:
  # AdamW's peak learning rate. After the warm-up, the rate falls linearly to 0.
  learning_rate: 0.005
  # AdamW's decay rate for the moving average of squared gradients.
  beta2: 0.98
  # The strength of AdamW's weight decay.
  weight_decay: 0.1
  # The share of the training steps over which the learning rate rises to its peak.
  warmup: 0.03

schedule:
  # The maximum number of tokens in a batch, including padding.
  batch_tokens: 600
  # The largest factor by which `schedule.batch_tokens` grows on a GPU. A small corpus gets a smaller one.
  gpu_batch_factor: 1
  # The approximate number of tokens to train on, over all epochs. It sets the number of epochs.
  tokens: 3_200_000
  # The lower bound on the number of epochs that `schedule.tokens` sets.
  min_epochs: 10
  # The upper bound on the number of epochs that `schedule.tokens` sets.
  max_epochs: 40
  # The number of epochs without a better dev score after which training stops early. With 0, it is a third of
  # the epochs, and at least 5.
  patience: 0
  # The share of the training steps over which the saved weights are averaged (a moving average). With 0,
  # there is no averaging.
  averaging: 0.1

# The arguments of Lightning's Trainer. Add any other with a plus sign, such as +trainer.max_time=00:01:00:00.
trainer:
  # The number of epochs to train for, unless training stops early. If it is null, `schedule.tokens` sets it.
  max_epochs: null
  # The maximum number of optimizer steps. With -1, there is no limit.
  max_steps: -1
  # The hardware to train on: cpu, gpu, or auto, which means a CUDA GPU if there is one and otherwise the CPU.
  accelerator: auto
  # The number of devices on each machine. With more than one in total, training is distributed (DDP).
  devices: 1
  # The number of machines to train on. Run the same command on each of them.
  num_nodes: 1
  # The floating-point precision of training: 32-true, bf16-mixed or 16-mixed.
  precision: 32-true
  # The maximum norm of the gradient. A larger gradient is scaled down (gradient clipping).
  gradient_clip_val: 1.0
  # The number of batches whose gradients are accumulated for each optimizer step.
  accumulate_grad_batches: 1
  # The number of dev batches to run as a check before training starts.
  num_sanity_val_steps: 0
  # Whether to print the network's modules and their sizes before training.
  enable_model_summary: false
  # Whether to show a progress bar. If it is null, a terminal gets a bar, and other output gets one line per
  # epoch.
  enable_progress_bar: null
