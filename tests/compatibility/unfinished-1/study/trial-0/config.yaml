target: null
features: []
vectors: null
segmenter: null
calibrate: true
plugins: []
seed: 1
out: study/trial-0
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
model:
  name: hmm
  smoothing: 0.5
  emissions: words
  unlabelled: null
  iterations: 2
search: null
