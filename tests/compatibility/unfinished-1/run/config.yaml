target: null
features: []
vectors: null
segmenter: null
calibrate: true
plugins: []
seed: 1
out: run
resume: false
overwrite: false
scoring:
  punctuation: true
  subtypes: false
data:
  train: data.txt
  dev: null
  test: null
  held_out: 0.1
  format: null
  encoding: null
  columns: null
  limits:
    line: null
    token: null
    sentence: null
    depth: null
  dataset: null
  name: null
  revision: null
logger:
  _target_: null
model:
  name: network
  embedder_dropout: 0.1
  input_dropout: 0.3
  output_dropout: 0.4
feature_embedder:
  name: feature
  size: 32
vector_embedder:
  name: vectors
  scale: 1.0
optimizer:
  learning_rate: 0.05
  beta2: 0.98
  weight_decay: 0.1
  warmup: 0.03
schedule:
  batch_tokens: 100
  tokens: 3200000
  min_epochs: 10
  max_epochs: 40
  patience: 0
  averaging: 0.1
trainer:
  max_epochs: 2
  max_steps: -1
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  gradient_clip_val: 1.0
  accumulate_grad_batches: 1
  num_sanity_val_steps: 0
  enable_model_summary: false
  enable_progress_bar: null
embedders:
  word:
    name: word
    size: 4
    min_count: 1
    dropout: 1.0
encoder:
  name: bilstm
  size: 4
  layers: 1
  dropout: 0.3
head:
  name: crf
  scheme: bioes
