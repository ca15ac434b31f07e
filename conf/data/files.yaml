# Where the training, dev and test data come from, and how they are read.

# The training data: a file in any format, a folder, a glob, a list of these, or a split of `data.dataset`.
# If it is null, the sample corpus in the package is used.
train: null
# The development (validation) data, for choosing the best epoch and for calibration. If it is null, a share
# of the training data is held out.
dev: null
# The test data, which is scored once, after training.
test: null
# Raw text to learn from as well: a file, a folder, a glob or a list of these. Word vectors are trained on it,
# and a `teacher` labels it.
unlabelled: null
# The only span labels that the data marks, such as [LOC]. The model of `init` keeps its other labels.
annotated: null
# The share of the training data to hold out as dev data when `data.dev` is null.
held_out: 0.1
# Whether to hold out whole documents, if the training data has enough of them, instead of single sentences.
by_document: true
# The number of folds for cross-validation on the training data. If it is null, there is one ordinary run.
folds: null
# The fold, counted from 1, that one run of a cross-validation is tested on. If it is null, all folds are run.
fold: null
# Whether to learn from normalised text, in which curly quotes, soft hyphens and the like make no difference.
normalise: true
# The format of the data files. If it is null, it is detected from each file.
format: null
# The character encoding of the data files. If it is null, it is UTF-8, or else guessed with a warning.
encoding: null
# The names of the columns in the data files, such as [word,pos,chunk,ner].
columns: null
# Whether labels without a prefix, such as PER beside a frequent O, are plain labels instead of IO spans.
plain_labels: false
# The unit of the character offsets in the data files: code_points or utf16. If it is null, it is detected.
offsets: null
limits:
  # The maximum number of characters in a line of input. If it is null, the limit is 10,000,000.
  line: null
  # The maximum number of characters in a token. If it is null, the limit is 20,000.
  token: null
  # The maximum number of tokens in a sentence. If it is null, the limit is 20,000.
  sentence: null
  # The maximum depth of a tree, of nested spans or of JSON. If it is null, the limit is 500.
  depth: null
# A Hugging Face dataset to read instead of files: its id on the Hub, or a local folder.
dataset: null
# The configuration (subset) of the Hugging Face dataset, such as fr_gsd.
name: null
# The branch, tag or commit of the Hugging Face dataset.
revision: null
