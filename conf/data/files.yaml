# With no `train`, the packaged sample is used.
train: null
dev: null
test: null
held_out: 0.1  # The share of train that serves as dev when there is none.
format: null  # Recognised from the file, like the encoding.
encoding: null
columns: null  # Names for the columns, as [word,pos,chunk,ner].
limits:  # The most that is read; null for the default.
  line: null
  token: null
  sentence: null
  depth: null

# A Hugging Face dataset: a hub id or a folder. `train`, `dev` and `test` then name its splits.
dataset: null
name: null
revision: null
