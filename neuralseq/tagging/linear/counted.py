"""Linear taggers whose weights are counted."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.registry import register
from neuralseq.tagging.linear.extractor import BIAS
from neuralseq.tagging.linear.tagger import LinearTagger, Problem


@register("most_frequent")
class MostFrequent(LinearTagger):
    """Each word's commonest tag, and the commonest of all for a new word."""

    name = "most_frequent"

    @classmethod
    def fit(cls, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]) -> Self:  # type: ignore[override]
        problem = Problem(cls.describe(corpus, targets, features, "bio"), corpus, {"templates": ["word"]})
        counts = _counts(problem)
        prior = _prior(counts)
        # With the prior added back as the bias, a word scores the log of its counts; the prior breaks ties.
        weights = np.log1p(counts / (1e-3 * prior))
        weights[BIAS] = np.log(prior)
        return cls._assemble(problem, weights)


@register("naive_bayes")
class NaiveBayes(LinearTagger):
    """A tag draws the value of each template independently. Counts get `smoothing` added."""

    name = "naive_bayes"
    takes_features = True

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        smoothing: float,
        **extraction: Any,
    ) -> Self:
        problem = Problem(cls.describe(corpus, targets, features, "bio"), corpus, extraction)
        if smoothing == 0 or problem.matrices.steps is not None or problem.matrices.tokens.data.min() < 0:
            raise ConfigError(
                "naive_bayes needs smoothing above 0, and features that are not negative and do not look "
                "at the previous tag; vectors can enter as model.clusters"
            )
        counts = _counts(problem)
        _, groups = np.unique([group for group, _ in problem.extractor.names], return_inverse=True)
        totals = np.zeros((groups.max() + 1, counts.shape[1]))
        np.add.at(totals, groups, counts + smoothing)
        weights = np.log((counts + smoothing) / totals[groups])
        weights[BIAS] = np.log(_prior(counts))
        # A constant for each feature changes no probability, and leaves what speaks for a tag above 0.
        return cls._assemble(problem, weights - weights.mean(1, keepdims=True))


def _counts(problem: Problem) -> np.ndarray:
    """[features, tags]: the sum of each feature over the tokens with each tag."""
    tags = np.eye(len(problem.tagset), dtype=np.float32)[np.concatenate(problem.paths)]
    return problem.matrices.tokens.T @ tags


def _prior(counts: np.ndarray) -> np.ndarray:
    """Above 0 even for a tag that the scheme has and the data lacks."""
    return (counts[BIAS] + 1e-3) / counts[BIAS].sum()
