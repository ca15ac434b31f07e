"""Whether one system is really better than another: the paired bootstrap (Koehn 2004)."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from neuralseq.corpus.sentence import Sentence
from neuralseq.dependency.metrics import ArcRules
from neuralseq.errors import ConfigError
from neuralseq.evaluation.alignment import comparable
from neuralseq.evaluation.choice import named_layers
from neuralseq.evaluation.metric import SentenceMetric
from neuralseq.evaluation.scorer import scorer_for

logger = logging.getLogger(__name__)

Comparison = dict[str, Any]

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
    """Score two systems' outputs on `samples` corpora, drawn from the sentences with replacement by `seed`.

    `target`, `punctuation` and `subtypes` are as in `score`.

    Returns:
        `sentences`, `samples` and `seed`, and under `layers`, for each: the name of its headline `metric`,
        the scores `first` and `second`, their `difference` (the second less the first), its 95% `interval`,
        and `p_value`. That is twice the share of the samples in which the lead vanishes or turns, so it
        agrees with the interval.
    """
    if samples < 1:
        raise ConfigError(f"expected at least one bootstrap sample, got {samples}")
    layers = named_layers(target)
    gold, first, second = comparable(layers, gold, first=first, second=second)
    rules = ArcRules(punctuation=punctuation, subtypes=subtypes)
    # One scorer for both, so that their counts have the same labels in the same places.
    scorer = scorer_for([*gold, *gold], [*first, *second], layers, None, rules)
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
    first, second = (_resampler(metric, system, gold) for system in systems)
    differences = np.concatenate([second(w) - first(w) for w in _weights(len(gold), samples, seed)])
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
    """From how often each sample has each sentence, [samples, sentences], to the scores, [samples]."""
    shape = tuple(metric.counts.shape)
    counts = np.zeros((len(gold), *shape), np.int64)
    for guess, truth, row in zip(predicted, gold, counts, strict=True):
        metric.count(guess, truth, row)
    matrix = sparse.csr_array(counts.reshape(len(gold), -1))

    def scores(weights: np.ndarray) -> np.ndarray:
        totals = (weights @ matrix).astype(np.int64).reshape(-1, *shape)
        return np.array([metric.headline_score(total) for total in totals])

    return scores


def _weights(sentences: int, samples: int, seed: int) -> Iterator[np.ndarray]:
    """How often each sentence is drawn, a bounded number of samples at a time."""
    random = np.random.default_rng(seed)
    step = max(1, _DRAWS_AT_ONCE // sentences)
    for start in range(0, samples, step):
        draws = random.integers(sentences, size=(min(step, samples - start), sentences))
        yield np.stack([np.bincount(row, minlength=sentences) for row in draws])
