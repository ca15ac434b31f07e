defaults: [files]
dataset: flaitenberger/wnut_17
train: train
dev: validation
test: test
columns: {word: tokens, tag: ner_tags}
