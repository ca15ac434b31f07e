"""Testing whether one system is better than another, by paired bootstrap resampling (Koehn 2004)."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from neuralseq.config import ScoringConfig
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.evaluation.evaluator import align, scorable
from neuralseq.evaluation.metric import SentenceMetric
from neuralseq.evaluation.scorer import named_layers, scorer_for

logger = logging.getLogger(__name__)

Comparison = dict[str, Any]
"""The result of `compare`."""

_FEWEST_SENTENCES = 30
_DRAWS_AT_ONCE = 1 << 21


def compare(
    gold: Iterable[Sentence],
    first: Iterable[Sentence],
    second: Iterable[Sentence],
    *,
    target: str | Sequence[str] | None = None,
    samples: int = 10_000,
    seed: int = 0,
    punctuation: bool = True,
    subtypes: bool = False,
) -> Comparison:
    """Compare the outputs of two systems on the same sentences with a paired bootstrap test.

    Args:
        gold: The labelled sentences.
        first: The first system's sentences, in the same order.
        second: The second system's sentences.
        target: The layer or layers to compare, with the same default as in `score`.
        samples: The number of corpora to draw from the sentences, with replacement.
        seed: The seed of those draws.
        punctuation: Whether UAS and LAS count punctuation.
        subtypes: Whether LAS distinguishes `nmod:poss` from `nmod`.

    Returns:
        `sentences`, `samples`, `seed` and `layers`. Each layer has the name of its headline `metric`, the
        scores `first` and `second`, their `difference` (the second minus the first), its 95% `interval`, and
        a two-sided `p_value`. The p-value is twice the share of samples in which the better system does not
        lead, so it agrees with the interval.
    """
    if not isinstance(samples, Integral) or samples < 1:
        raise ConfigError(f"expected at least one bootstrap sample, as a whole number, got {samples!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise ConfigError(f"expected a seed of at least 0, got {seed!r}")
    layers = named_layers(target)
    sides = [scorable(gold, "gold"), scorable(first, "first"), scorable(second, "second")]
    gold, first, second = align(layers, sides)
    options = ScoringConfig(punctuation=punctuation, subtypes=subtypes)
    # One scorer for both, so that their counts have the same labels at the same indices.
    scorer = scorer_for([*gold, *gold], [*first, *second], layers, None, options)
    if len(gold) < _FEWEST_SENTENCES:
        logger.warning(
            "with only %d sentences, the interval and the p-value are not to be trusted", len(gold)
        )
    return {
        "sentences": len(gold),
        "samples": samples,
        "seed": seed,
        "layers": {
            layer: _compare(metrics[0], (first, second), gold, samples, seed)
            for layer, metrics in scorer.metrics.items()
        },
    }


def _compare(
    metric: SentenceMetric,
    systems: Sequence[Sequence[Sentence]],
    gold: Sequence[Sentence],
    samples: int,
    seed: int,
) -> dict[str, Any]:
    """Return the scores of two `systems` under one `metric`, with the interval and p-value of their gap.

    The result is one layer's entry in that of `compare`, which explains the other arguments.
    """
    first, second = (_resampler(metric, system, gold) for system in systems)
    differences = np.concatenate([second(w) - first(w) for w in _bootstrap_counts(len(gold), samples, seed)])
    [before], [after] = (scores(np.ones((1, len(gold)))).tolist() for scores in (first, second))
    # The one added is the corpus itself; it keeps a finite number of samples from claiming p = 0.
    tail = (1 + min(int((differences <= 0).sum()), int((differences >= 0).sum()))) / (1 + samples)
    return {
        "metric": metric.headline,
        "first": before,
        "second": after,
        "difference": after - before,
        "interval": np.percentile(differences, [2.5, 97.5]).tolist(),
        "p_value": min(1.0, 2 * tail),
    }


def _resampler(
    metric: SentenceMetric, predicted: Sequence[Sentence], gold: Sequence[Sentence]
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that scores bootstrap samples of one system's output.

    It maps how often each sample holds each sentence, [samples, sentences], to the scores, [samples].
    """
    shape = tuple(metric.counts.shape)
    counts = np.zeros((len(gold), *shape), np.int64)
    for guess, truth, row in zip(predicted, gold, counts, strict=True):
        metric.count(guess, truth, row)
    matrix = sparse.csr_array(counts.reshape(len(gold), -1))

    def scores(weights: np.ndarray) -> np.ndarray:
        totals = (weights @ matrix).astype(np.int64).reshape(-1, *shape)
        return np.array([metric.headline_score(total) for total in totals])

    return scores


def _bootstrap_counts(sentences: int, samples: int, seed: int) -> Iterator[np.ndarray]:
    """Yield how often each sentence is drawn, as arrays [samples, sentences] of bounded size."""
    random = np.random.default_rng(seed)
    step = max(1, _DRAWS_AT_ONCE // sentences)
    for start in range(0, samples, step):
        draws = random.integers(sentences, size=(min(step, samples - start), sentences))
        yield np.stack([np.bincount(row, minlength=sentences) for row in draws])
