defaults:
  - _self_
  - data: files
  - model: bilstm_crf
  - search: null
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

target: null  # The layer or layers to learn. By default `tag`, the last named column, or `upos`.
features: []  # Layers that the input brings besides the words, in training and in prediction.
vectors: null  # A file of pretrained word vectors.
segmenter: null  # A trained model=segmenter, which this model will carry to find the words of raw text.
calibrate: true  # Fit a tagger's confidences to the dev data.
plugins: []  # Python files or modules to import first, for the names that they register.
seed: 1  # For the held-out sentences, the initial weights, the batches and dropout.
out: runs/${now:%Y-%m-%d_%H-%M-%S}  # The run folder.
resume: false  # Go on with the run in `out`.
overwrite: false  # Replace the run in `out`.

scoring:  # Of dependencies; these are the CoNLL 2018 shared task's rules.
  punctuation: true  # Whether it counts in UAS and LAS.
  subtypes: false  # Whether LAS tells nmod:poss from nmod.

hydra:
  callbacks:
    sweep:
      _target_: neuralseq.cli.train.SweepStart
  output_subdir: null
  run:
    dir: ${out}
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
