"""Choosing the temperature at which a tagger's confidences come true (Guo et al. 2017).

From a chain to the tags of sentences, for every model that has one.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.schemes import BIO, OUTSIDE
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span_layers import scheme_of_prefixes, scorable_spans
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.options import at_least
from neuralseq.structures.chain import Chain
from neuralseq.structures.chain.spans import span_probabilities
from neuralseq.tagging.supervision import pad_allowed
from neuralseq.tagging.tagset import TagSet

_DECODERS = ("viterbi", "beam", "marginal", "sample")
_USUAL_BEAM = 5


class Lattice(NamedTuple):
    """The chain of some sentences that are not empty.

    `tags` [batch, time, states] gives each state's tag, where the chain's states are not the tags.
    """

    sentences: Sequence[Sentence]
    chain: Chain
    tags: Tensor | None = None

    def as_tags(self, paths: Tensor) -> Tensor:
        return paths if self.tags is None else self.tags.gather(2, paths.clamp_min(0)[..., None])[..., 0]


@dataclass(frozen=True, kw_only=True)
class Decoding:
    """How to choose the tags, and what else to say about them.

    Attributes:
        decoder: The best path, the best within a `beam`, each token's likeliest tag, or a random path.
            By default the first, or the second if there is a `beam`.
        k_best: How many of the best paths to list in `Sentence.k_best`.
        entropy: Whether to fill in `Sentence.entropies`.
        threshold: Spans of a lower probability are dropped.
        temperature: Divides every score, which changes the probabilities but not the best path.
    """

    decoder: str | None = None
    beam: int | None = None
    k_best: int = 0
    entropy: bool = False
    threshold: float = 0.0
    temperature: float = 1.0

    def __post_init__(self) -> None:
        if self.decoder is not None and self.decoder not in _DECODERS:
            raise ConfigError(f"unknown decoder {self.decoder!r}; {did_you_mean(self.decoder, _DECODERS)}")
        if self.beam is not None:
            at_least(1, "a beam", self.beam)
        if not 0 <= self.threshold <= 1:
            raise ConfigError(f"expected a threshold from 0 to 1, got {self.threshold}")
        if not 0 < self.temperature < math.inf:
            raise ConfigError(f"expected a temperature above 0, got {self.temperature}")

    def annotate(self, lattice: Lattice, tagset: TagSet) -> None:
        lattice = _keeping_fixed_tags(lattice, tagset)
        # The path is chosen before tempering, so that rounding cannot move it.
        paths = lattice.as_tags(self._path(lattice.chain))
        sentences, chain, tags = lattice = lattice._replace(chain=lattice.chain.tempered(self.temperature))
        marginals = of_states = chain.marginals
        if tags is not None:
            marginals = marginals.new_zeros(*tags.shape[:2], len(tagset)).scatter_add(2, tags, marginals)
        paths = (marginals.argmax(2) if self.decoder == "marginal" else paths).clamp_min(0).cpu()
        if tagset.scheme is None:
            names = np.array(tagset.tags, dtype=object)[paths.numpy()]
            confidences = marginals.cpu().gather(2, paths[..., None])[..., 0]
        else:
            names = self._add_spans(lattice, tagset, paths.numpy(), of_states)
            confidences = (marginals.cpu() * tagset.alike[paths]).sum(2)
        for sentence, row, values in zip(
            sentences, names.tolist(), confidences.clamp_max(1.0).tolist(), strict=True
        ):
            length = len(sentence.tokens)
            sentence.tags[tagset.layer], sentence.confidences[tagset.layer] = row[:length], values[:length]
        if self.k_best:
            _add_k_best(lattice, tagset, self.k_best)
        if self.entropy:
            for sentence, entropy in zip(sentences, chain.entropy.tolist(), strict=True):
                sentence.entropies[tagset.layer] = entropy

    def annotate_empty(self, tagset: TagSet, sentence: Sentence) -> None:
        sentence.tags[tagset.layer], sentence.confidences[tagset.layer] = [], []
        if tagset.scheme is not None:
            sentence.spans[tagset.layer] = []
        if self.k_best:
            sentence.k_best[tagset.layer] = [([], 1.0)]
        if self.entropy:
            sentence.entropies[tagset.layer] = 0.0

    def _path(self, chain: Chain) -> Tensor:
        if self.decoder == "sample":
            return chain.tempered(self.temperature).sample(1)[0]
        if self.decoder == "beam" or (self.beam and not self.decoder):
            return chain.beam(self.beam or _USUAL_BEAM)
        return chain.argmax

    def _add_spans(
        self, lattice: Lattice, tagset: TagSet, paths: np.ndarray, marginals: Tensor
    ) -> np.ndarray:
        """Give the sentences the spans of `paths` [batch, time], and return their tags in BIO.

        Padding, and any span that is dropped, becomes `O` in `paths`.
        """
        sentences, chain, tags = lattice
        outside, lengths = tagset.tags.index(OUTSIDE), np.array([len(s.tokens) for s in sentences])
        paths[np.arange(paths.shape[1]) >= lengths[:, None]] = outside
        labels, joined = tagset.labels[paths], np.zeros((len(paths), paths.shape[1] + 1), bool)
        joined[:, 1:-1] = tagset.joins[paths[:, :-1], paths[:, 1:]]
        (rows, starts), (_, lasts) = (
            np.nonzero((labels >= 0) & ~edges) for edges in (joined[:, :-1], joined[:, 1:])
        )
        queries = np.stack([rows, starts, lasts + 1, labels[rows, starts]], axis=1)
        probabilities = span_probabilities(chain, marginals, queries, tagset.labels, tagset.joins, tags)
        layer, names = tagset.layer, tagset.label_names
        least = self.threshold - 1e-6  # 1 must survive rounding.
        for sentence in sentences:
            sentence.spans[layer] = []
        for (row, start, end, label), probability in zip(queries.tolist(), probabilities, strict=True):
            if probability < least:
                paths[row, start:end], labels[row, start:end] = outside, -1
            else:
                sentences[row].spans[layer].append(sentences[row].span(start, end, names[label], probability))
        return tagset.in_bio[labels, joined[:, :-1].astype(int)]


def fixed_tags(sentences: Sequence[Sentence], tagset: TagSet) -> Tensor | None:
    """bool [batch, time, tags]: the choices that `Sentence.fixed` leaves, unless it leaves them all."""
    if not any(tagset.layer in sentence.fixed for sentence in sentences):
        return None
    rows: list[np.ndarray] = []
    for sentence in sentences:
        tags = sentence.fixed.get(tagset.layer, [UNKNOWN] * len(sentence))
        rows.append(
            tagset.allowed(sentence, tags, scheme_of_prefixes(tags, sentence) if tagset.scheme else BIO)
        )
    return pad_allowed(rows)


def _keeping_fixed_tags(lattice: Lattice, tagset: TagSet) -> Lattice:
    sentences, chain, tags = lattice
    if (allowed := fixed_tags(sentences, tagset)) is None:
        return lattice
    chain = chain.given(allowed if tags is None else allowed.gather(2, tags))
    for sentence, total in zip(sentences, chain.log_partition.tolist(), strict=True):
        if total == -torch.inf:
            raise DataError(f"{sentence.place}: the model gives the fixed tags a probability of 0")
    return lattice._replace(chain=chain)


def _add_k_best(lattice: Lattice, tagset: TagSet, k: int) -> None:
    best, log_probs = lattice.chain.topk(k)
    for sentence in lattice.sentences:
        sentence.k_best[tagset.layer] = []
    for paths, values in zip(best, log_probs.tolist(), strict=True):
        for sentence, path, value in zip(
            lattice.sentences, lattice.as_tags(paths).tolist(), values, strict=True
        ):
            listed, found = sentence.k_best[tagset.layer], tagset.decode(path[: len(sentence)])
            # An ill-formed path may be mended into one that is listed.
            if value > -math.inf and all(found != other for other, _ in listed):
                listed.append((found, math.exp(value)))


DECODING_OPTIONS = tuple(field.name for field in fields(Decoding))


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
            spans, truths = scorable_spans(guess, gold, layer)
            for span in spans:
                assert span.confidence is not None
                yield span.confidence if span in truths else 1 - span.confidence
