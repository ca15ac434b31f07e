"""Estimators for scikit-learn, and a replacement for the package sklearn-crfsuite.

- `tagger`, `fitting`: the estimator `Tagger`, and how it trains any tagger of neuralseq.
- `crf`, `metrics`, `scorers`, `utils`: the estimator `CRF` and the modules that sklearn-crfsuite has.
- `estimator`: the base class of both estimators, which predicts.
- `sequences`, `labels`: from `X` and `y` to sentences, and from predictions back to the labels of `y`.
- `marginals`: the probability of each label at each token.
"""

import lazy_loader

from neuralseq.extras import needs_extra

with needs_extra("sklearn", "neuralseq.integrations.sklearn"):
    import sklearn as _sklearn  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
