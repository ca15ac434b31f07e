defaults: [files]
dataset: eriktks/conll2003
# The main branch holds a loading script, which `datasets` no longer runs.
revision: refs/convert/parquet
train: train
dev: validation
test: test
columns: {word: tokens, pos: pos_tags, chunk: chunk_tags, tag: ner_tags}
