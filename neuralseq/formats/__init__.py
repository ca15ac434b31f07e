"""Readers and writers for corpus files, datasets, word counts and word vectors.

`io.read` opens a file as decoded lines (`lines`), chooses a format from the first lines (`registry`), and
calls the reader of that format. `base.Format` describes what a format provides, and `slash` is the shortest
example. Writers share the helpers in `writing`, and the column and CSV formats share `table`.

A reader keeps the original lines of each sentence in `Sentence.source`. The writer of the same format starts
from those lines, so comments, extra columns and unknown keys survive a prediction.

`huggingface` and `sample` are other sources of sentences, and `splits` loads the splits that a config names.
`counts` and `vectors` read files that hold no sentences. `summary` computes what `neuralseq inspect` prints.
"""
