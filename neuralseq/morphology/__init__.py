"""Morphological analysis: the features and the lemma of each word.

- `bundles`: reading and writing a word's features, such as `Case=Nom|Number=Sing`.
- `features`: the head that predicts them, feature by feature.
- `scripts`: edit scripts, which turn a word into its lemma, and the casing of lemmas.
- `candidates`: the lemmas that a word may have, from the training data's dictionary and by analogy.
- `lemmas`: the head that chooses among them.
- `entries`: a user's own lemmas, and the file that lists them.
- `metrics`: the accuracy of bundles and of lemmas, and the F1 of each feature.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
