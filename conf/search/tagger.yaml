# A hyperparameter search space for bilstm_crf, bilstm and error_detector.
defaults:
  - network
  - _self_

space:
  embedders:
    word:
      dropout: {low: 0.25, high: 16.0, log: true}
    affix:
      dropout: {low: 0.0, high: 0.6}
