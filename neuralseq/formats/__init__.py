"""Readers and writers for corpus files, datasets, word counts and word vectors.

`io.read` lists the files to read (`paths`), opens each as decoded lines (`lines`, `code_pages`), chooses a
format from the first lines (`registry`), and calls its reader. `base.Format` describes what a format
provides, and `standoff.pubtator` is a short example. Writers share the helpers in `writing`.

A reader keeps the original lines of each sentence in `Sentence.source`. The writer of the same format starts
from those lines, so comments, extra columns and unknown keys survive a prediction.

| Where                          | What                                                               |
|--------------------------------|--------------------------------------------------------------------|
| `tables`                       | Formats that give each token its tags: columns, CSV, word/TAG text |
| `standoff`                     | Formats whose spans count characters, and inline XML               |
| `json`                         | JSON Lines, and the JSON of annotation tools                       |
| `conllu`, `conllu_misc`        | CoNLL-U, and the layers that it keeps in its field MISC            |
| `surface`, `offsets`           | The raw text that the words of a sentence stand for                |
| `brackets`, `spelling`, `text` | Constituency trees, spelling errors, and plain text                |
| `spacy`                        | spaCy's DocBin, and the conversion between Docs and sentences      |
| `pictures`                     | Drawings, which are only written                                   |
| `custom`, `unsupported`        | The formats of plugins, and those that are refused by name         |
| `huggingface`, `sample`        | Other sources of sentences                                         |
| `splits`                       | The training, dev and test data that a config names                |
| `checks`, `labels`, `summary`  | The check before training, and what `neuralseq inspect` prints     |
| `counts`, `gazetteers`         | Lists of words and phrases                                         |
| `vectors`, `fasttext`          | Word vectors                                                       |
"""
