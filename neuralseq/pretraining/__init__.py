"""Learning from raw text, which has no labels.

| Module         | What it holds                                                                    |
|----------------|----------------------------------------------------------------------------------|
| `text.py`      | `raw_sentences`, which streams tokenised sentences with their documents          |
| `vectors.py`   | `cached_vectors` and `train_vectors`, which decide what is trained on which text |
| `word2vec.py`  | The two stages of training, with gensim                                          |
| `smoothing.py` | The vectors of character n-grams, and better vectors for rare words              |
| `teacher.py`   | Training sentences that another model labels (distillation)                      |
| `cache.py`     | The files that are made once and shared between runs                             |
"""
