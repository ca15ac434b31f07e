# The root config, with the settings that all models share. The comment above a setting, or at the end of its
# line, is its text in `neuralseq train --help`.
defaults:
  - _self_
  - data: files
  - model: bilstm_crf
  - search: null
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The annotation layer, or list of layers, to learn to predict. The default is `tag`, the last named column,
# or `upos` in CoNLL-U.
target: null
# The annotation layers that the model reads as input besides the words, such as [upos]. They are needed both
# in training and in prediction.
features: []
# A file of pretrained word vectors (word embeddings).
vectors: null
# A trained model=tokenizer or model=segmenter. It is saved with this model, as its tokenizer for raw text.
segmenter: null
# Whether to calibrate the confidences of tags, arcs, lemmas and features on the dev data, by temperature scaling.
calibrate: true
# Whether the other mentions of a name in the same document inform its label.
document_context: false
# Python files or modules to import before training, which register your own parts or feature functions.
plugins: []
# The random seed for the held-out split, the initial weights, the order of batches and dropout.
seed: 1
# The run folder, in which the model, its scores and its checkpoints are saved.
out: runs/${now:%Y-%m-%d_%H-%M-%S}
# Whether to continue an interrupted run in the folder `out`.
resume: false
# Whether to replace an earlier run in the folder `out`.
overwrite: false

# The rules for scoring dependency parses. The defaults are those of the CoNLL 2018 shared task.
scoring:
  # Whether the attachment scores UAS and LAS count punctuation.
  punctuation: true
  # Whether the labelled attachment score (LAS) compares relation subtypes, such as nmod:poss and nmod.
  subtypes: false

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
