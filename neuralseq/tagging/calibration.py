"""Choosing the temperature at which a tagger's confidences come true (Guo et al. 2017)."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.spans import judged_spans
from neuralseq.tagging.decoding import Decoding, Lattice
from neuralseq.tagging.tagset import TagSet

_TEMPERATURES = (0.2, 20.0)
_PRIOR = 2.0  # A pull towards 1, so that a small dev set with no mistake in it cannot make all certain.


def fit_temperature(lattices: Iterable[Lattice], tagset: TagSet, decoding: Decoding) -> float:
    """The one with the least log-loss in telling right predictions from wrong: spans, or else tags.

    The lattices' sentences are the gold ones.
    """
    from scipy.optimize import minimize_scalar

    held = list(lattices)
    plain = replace(decoding, k_best=0, entropy=False, threshold=0.0)

    def loss(log_temperature: float) -> float:
        tempered = replace(plain, temperature=math.exp(log_temperature))
        chances = np.array([p for lattice in held for p in _chances_of_outcomes(lattice, tagset, tempered)])
        return -np.log(chances.clip(1e-6)).sum() + _PRIOR * log_temperature**2

    found = minimize_scalar(loss, bounds=np.log(_TEMPERATURES), method="bounded", options={"xatol": 0.02})
    return round(math.exp(found.x), 2)


def _chances_of_outcomes(lattice: Lattice, tagset: TagSet, decoding: Decoding) -> Iterator[float]:
    """Each right prediction's confidence, and for each wrong one the rest."""
    layer = tagset.layer
    predicted: Sequence[Sentence] = [Sentence(sentence.tokens) for sentence in lattice.sentences]
    decoding.annotate(lattice._replace(sentences=predicted), tagset)
    for guess, gold in zip(predicted, lattice.sentences, strict=True):
        if tagset.scheme is None:
            tokens = zip(guess.confidences[layer], guess.tags[layer], gold.tags[layer], strict=True)
            yield from (p if tag == truth else 1 - p for p, tag, truth in tokens if not is_partial(truth))
        else:
            spans, truths = judged_spans(guess, gold, layer)
            for span in spans:
                assert span.confidence is not None
                yield span.confidence if span in truths else 1 - span.confidence
