"""The built-in embedders, which give each token a vector.

| Module           | Registered names            | The vector comes from                                   |
|------------------|-----------------------------|---------------------------------------------------------|
| `words.py`       | `word`, `bigram`, `feature` | A learned table of words, token pairs or input tags     |
| `characters.py`  | `char_cnn`, `char_lstm`     | The word's characters                                   |
| `affixes.py`     | `affix`                     | The word's shape, prefixes and suffixes                 |
| `vectors.py`     | `vectors`                   | Pretrained word embeddings, such as GloVe or fastText   |
| `transformer.py` | `transformer`               | A pretrained transformer, which `pretrained.py` loads   |
| `gazetteer.py`   | `gazetteer`                 | Matches in lists of known names                         |
| `lexicon.py`     | `lexicon`                   | Dictionary matches, for word segmentation               |
"""
