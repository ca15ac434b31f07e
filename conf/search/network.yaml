# A hyperparameter search space for any neural model that has an encoder.
defaults:
  - study
  - _self_

space:
  optimizer:
    learning_rate: {low: 0.001, high: 0.02, log: true}
    weight_decay: {low: 0.01, high: 1.0, log: true}
  model:
    embedder_dropout: {low: 0.0, high: 0.4}
    input_dropout: {low: 0.1, high: 0.6}
    output_dropout: {low: 0.1, high: 0.6}
  encoder:
    size: {low: 64, high: 192, step: 32}
