train: null  # A file in any format, or a split of the dataset. With none, the packaged sample is used.
dev: null  # For choosing the best epoch and calibrating. With none, a share of train is held out.
test: null  # Scored once, at the end.
held_out: 0.1  # The share of train that serves as dev when there is none.
format: null  # By default it is recognised from the file.
encoding: null  # By default UTF-8, or else a guess that is announced.
columns: null  # Names for the columns, as [word,pos,chunk,ner].
limits:
  line: null  # The most characters in a line that are read; null for the usual limit.
  token: null  # The same in a token.
  sentence: null  # The most tokens in a sentence.
  depth: null  # The most levels of nesting.
dataset: null  # A Hugging Face dataset: a hub id or a folder.
name: null  # Its configuration, as fr_gsd.
revision: null  # Its branch, tag or commit.
