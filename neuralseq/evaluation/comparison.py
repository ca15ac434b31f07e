"""Whether one system is really better than another: the paired bootstrap (Koehn 2004)."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.evaluation.alignment import comparable
from neuralseq.evaluation.metric import SentenceMetric, precision_recall_f1
from neuralseq.evaluation.scorer import scorer_for
from neuralseq.evaluation.tagging import SpanScores

logger = logging.getLogger(__name__)

Comparison = dict[str, Any]
"""`sentences`, `samples` and `seed`, and under `layers`, for each: `metric`, `first`, `second`,
`difference` (the second less the first), its 95% `interval`, and `p_value`."""

_FEWEST_SENTENCES = 30
_DRAWS_AT_ONCE = 1 << 21


def compare(
    first: Sequence[Sentence],
    second: Sequence[Sentence],
    gold: Sequence[Sentence],
    layers: Sequence[str] | None = None,
    *,
    samples: int = 10_000,
    seed: int = 0,
    **attachment: bool,
) -> Comparison:
    """Score two systems on `samples` corpora drawn from the sentences with replacement.

    The p-value is twice the share of those in which the lead vanishes or turns, so it agrees with the
    interval. `layers` and `attachment` are as in `score`.
    """
    if samples < 1:
        raise ConfigError(f"expected at least one bootstrap sample, got {samples}")
    gold, [first, second] = comparable(gold, [first, second], layers)
    for system in (first, second):
        if len(system) != len(gold):
            scorer_for(system, gold, layers, None, **attachment)  # It raises, and names where the two part.
    # One scorer for both, so that their counts have the same labels in the same places.
    scorer = scorer_for([*first, *second], [*gold, *gold], layers, None, **attachment)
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
        return np.array([_headline(metric, total) for total in totals])

    return scores


def _headline(metric: SentenceMetric, counts: np.ndarray) -> float:
    if isinstance(metric, SpanScores):  # Its `scores` would go through every label, for every sample.
        return precision_recall_f1(*counts[0].sum(0).tolist())[metric.headline]
    return metric.scores(counts)[metric.headline]


def _weights(sentences: int, samples: int, seed: int) -> Iterator[np.ndarray]:
    """How often each sentence is drawn, a bounded number of samples at a time."""
    random = np.random.default_rng(seed)
    step = max(1, _DRAWS_AT_ONCE // sentences)
    for start in range(0, samples, step):
        draws = random.integers(sentences, size=(min(step, samples - start), sentences))
        yield np.stack([np.bincount(row, minlength=sentences) for row in draws])


def describe(comparison: Comparison, first: str = "first", second: str = "second") -> str:
    """For a terminal, with a name for each system."""
    width = max(len(first), len(second), len("difference"))
    lines = []
    for layer, result in comparison["layers"].items():
        low, high = result["interval"]
        better = second if result["difference"] > 0 else first
        verdict = f"{better} is better" if result["p_value"] < 0.05 else "the difference may be chance"
        lines += [
            f"{layer}, {result['metric']}:",
            f"  {first:{width}}{result['first']:9.2f}",
            f"  {second:{width}}{result['second']:9.2f}",
            f"  {'difference':{width}}{result['difference']:+9.2f}  (95% interval {low:+.2f} to {high:+.2f})",
            f"  p = {result['p_value']:.4f}: {verdict}",
        ]
    size = f"{comparison['samples']:,} samples of {comparison['sentences']:,} sentences"
    return "\n".join([*lines, f"paired bootstrap, two-sided, {size}"])
