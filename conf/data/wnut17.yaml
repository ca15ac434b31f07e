# The WNUT-17 corpus for named entity recognition in social media, from the Hugging Face Hub.
defaults: [files]
dataset: flaitenberger/wnut_17
train: train
dev: validation
test: test
columns: {word: tokens, tag: ner_tags}
