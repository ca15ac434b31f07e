"""Readers and writers for corpus files, datasets, word counts and word vectors.

`io.read` lists the files to read (`paths`), opens each as decoded lines (`lines`), chooses a format from the
first lines (`registry`), and calls its reader. `base.Format` describes what a format provides, and
`standoff.pubtator` is a short example. Writers share the helpers in `writing`, and the column and CSV formats
share `table`.

A reader keeps the original lines of each sentence in `Sentence.source`. The writer of the same format starts
from those lines, so comments, extra columns and unknown keys survive a prediction.

`standoff` has the formats whose spans count characters, `custom` those of plugins, and `unsupported` those
that are refused by name.

`huggingface` and `sample` are other sources of sentences, and `splits` loads the splits that a config names.
`counts` and `vectors` read files that hold no sentences. `summary` computes what `neuralseq inspect` prints.
"""
