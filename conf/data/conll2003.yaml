# The CoNLL-2003 English corpus for named entity recognition, from the Hugging Face Hub.
defaults: [files]
dataset: eriktks/conll2003
# The branch of the dataset to load. The main branch has a loading script, which `datasets` no longer runs.
revision: refs/convert/parquet
train: train
dev: validation
test: test
columns: {word: tokens, pos: pos_tags, chunk: chunk_tags, tag: ner_tags}
