# A Universal Dependencies treebank from the Hugging Face Hub. `name` chooses the treebank.
defaults: [files]
dataset: universal-dependencies/universal_dependencies
name: en_ewt
train: train
dev: dev
test: test
columns: {word: tokens, upos: upos, xpos: xpos, heads: head, relations: deprel}
