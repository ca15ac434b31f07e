"""Decoding and calibration for every tagger: from a `Chain` to tags, spans and their confidences."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.config import Share
from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.schemes import BIO, OUTSIDE
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span_layers import scheme_of_prefixes, scorable_spans
from neuralseq.document_context import LabelScores
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.jit import start_kernels
from neuralseq.nn.calibration import best_temperature, check_temperature
from neuralseq.nn.soft_labels import SoftSentence
from neuralseq.options import at_least
from neuralseq.structures.chain import Chain
from neuralseq.structures.chain.edges import with_added_emissions
from neuralseq.structures.chain.spans import span_probabilities
from neuralseq.tagging.soft_tags import add_marginals
from neuralseq.tagging.tagset import TagSet, pad_allowed

THRESHOLD_TOLERANCE = 1e-6
"""How far below the threshold a span's probability may be, so that a probability of 1 survives rounding."""

_DECODERS = ("viterbi", "beam", "marginal", "sample")
_DEFAULT_BEAM = 5


class ScoredBatch(NamedTuple):
    """A batch of non-empty sentences, with a model's distribution over their tag sequences.

    Attributes:
        sentences: The sentences, one for each row of the chain.
        chain: The distribution over sequences of states.
        state_tags: `[batch, time, states]`, the tag number of each state, or None if the states are the tags.
            A second-order model such as TnT needs it, because its states are pairs of tags.
    """

    sentences: Sequence[Sentence]
    chain: Chain
    state_tags: Tensor | None = None

    def as_tags(self, paths: Tensor) -> Tensor:
        """Convert paths of states `[batch, time]` to paths of tag numbers, of the same shape."""
        tags = self.state_tags
        return paths if tags is None else tags.gather(2, paths.clamp_min(0)[..., None])[..., 0]


@dataclass(frozen=True, kw_only=True)
class Decoding:
    """The decoding options of a tagger, and the decoder that applies them.

    Attributes:
        decoder: "viterbi" for the best path, "beam" for beam search, "marginal" for each token's most
            probable tag, or "sample" for a random path. None means "beam" if `beam` is set, else "viterbi".
        beam: The width of the beam.
        k_best: How many of the best paths to list in `Sentence.k_best`.
        entropy: Whether to write the entropy of each sentence's distribution into `Sentence.entropies`.
        threshold: The lowest probability of a span that is kept.
        temperature: The divisor of every score. It changes the probabilities, but not the best path.
    """

    decoder: str | None = None
    beam: int | None = None
    k_best: int = 0
    entropy: bool = False
    threshold: Share = 0.0
    temperature: float = 1.0

    def __post_init__(self) -> None:
        if self.decoder is not None and self.decoder not in _DECODERS:
            raise ConfigError(f"unknown decoder {self.decoder!r}; {did_you_mean(self.decoder, _DECODERS)}")
        if self.beam is not None:
            at_least(1, "a beam", self.beam)
        check_temperature(self.temperature)

    def plain(self) -> Self:
        """Return a copy of these options with no k-best list, no entropy and no threshold."""
        return replace(self, k_best=0, entropy=False, threshold=0.0)

    def is_default_for(self, sentences: Sequence[Sentence]) -> bool:
        """Return whether a batch needs only its best paths and their confidences, with nothing added."""
        is_viterbi = self.decoder in (None, "viterbi") and not self.beam
        if not is_viterbi or self.k_best or self.entropy or self.threshold:
            return False
        needs_marginals = isinstance(sentences[0], SoftSentence) or sentences[0]._label_scores is not None
        return not (needs_marginals or any(sentence.fixed for sentence in sentences))

    def annotate(self, batch: ScoredBatch, tagset: TagSet) -> None:
        """Decode a batch, and write the tags, spans and confidences into its sentences.

        The result obeys each sentence's `fixed` tags. A tag's confidence is its marginal probability.

        Args:
            batch: The sentences, which are written to, and their chain.
            tagset: The names of the chain's tags, and the layer to write.
        """
        batch, layer = _constrain_to_fixed_tags(batch, tagset), tagset.layer
        if has_context := batch.sentences[0]._label_scores is not None and tagset.scheme is not None:
            batch = _add_label_scores(batch, tagset, self.temperature)
        # The path is chosen before the temperature is applied, so that rounding cannot change it.
        paths = batch.as_tags(self._choose_paths(batch.chain))
        sentences, chain, tags = batch = batch._replace(chain=batch.chain.tempered(self.temperature))
        marginals = state_marginals = chain.marginals
        if tags is not None:
            marginals = marginals.new_zeros(*tags.shape[:2], len(tagset)).scatter_add(2, tags, marginals)
        paths = (marginals.argmax(2) if self.decoder == "marginal" else paths).clamp_min(0).cpu()
        if tagset.scheme is None:
            names = np.array(tagset.tags, dtype=object)[paths.numpy()]
            confidences = marginals.cpu().gather(2, paths[..., None])[..., 0]
        else:
            names = self._add_spans(batch, tagset, paths.numpy(), state_marginals)
            confidences = (marginals.cpu() * tagset.same_bio_tag[paths]).sum(2)
        rows = zip(sentences, names.tolist(), confidences.clamp_max(1.0).tolist(), strict=True)
        for sentence, row, values in rows:
            length = len(sentence.tokens)
            sentence.tags[layer], sentence.confidences[layer] = row[:length], values[:length]
        if has_context:
            _write_label_marginals(sentences, marginals, tagset)
        if isinstance(sentences[0], SoftSentence):
            add_marginals(sentences, chain, tags, tagset)
        if self.k_best:
            _add_k_best(batch, tagset, self.k_best)
        if self.entropy:
            for sentence, entropy in zip(sentences, chain.entropy.tolist(), strict=True):
                sentence.entropies[layer] = entropy

    def annotate_empty(self, tagset: TagSet, sentence: Sentence) -> None:
        """Give a sentence with no tokens the same fields that `annotate` writes, with no tags in them."""
        sentence.tags[tagset.layer], sentence.confidences[tagset.layer] = [], []
        if tagset.scheme is not None:
            sentence.spans[tagset.layer] = []
        if self.k_best:
            sentence.k_best[tagset.layer] = [([], 1.0)]
        if self.entropy:
            sentence.entropies[tagset.layer] = 0.0

    def _choose_paths(self, chain: Chain) -> Tensor:
        """Return a path of states for each sentence, `[batch, time]`, by sampling, beam search or Viterbi."""
        if self.decoder == "sample":
            return chain.tempered(self.temperature).sample(1)[0]
        if self.decoder == "beam" or (self.beam and not self.decoder):
            return chain.beam(self.beam or _DEFAULT_BEAM)
        return chain.argmax

    def _add_spans(
        self, batch: ScoredBatch, tagset: TagSet, paths: np.ndarray, marginals: Tensor
    ) -> np.ndarray:
        """Write the spans that `paths` marks into the sentences, each with its exact probability.

        Args:
            batch: The sentences, which are written to, and their chain.
            tagset: The tags of `paths`. It must have a tag scheme.
            paths: Tag numbers, `[batch, time]`. Written to: padding and spans below the threshold become `O`.
            marginals: The marginal probabilities of the chain's states, `[batch, time, states]`.

        Returns:
            The names of the BIO tags of the spans that are kept, `[batch, time]`.
        """
        sentences, chain, state_tags = batch
        outside, lengths = tagset.tags.index(OUTSIDE), np.array([len(s.tokens) for s in sentences])
        paths[np.arange(paths.shape[1]) >= lengths[:, None]] = outside
        # `joined[row, n]` is true where the tokens n - 1 and n are in the same span.
        labels, joined = tagset.label_numbers[paths], np.zeros((len(paths), paths.shape[1] + 1), bool)
        joined[:, 1:-1] = tagset.same_span[paths[:, :-1], paths[:, 1:]]
        rows, starts = np.nonzero((labels >= 0) & ~joined[:, :-1])
        _, lasts = np.nonzero((labels >= 0) & ~joined[:, 1:])
        spans = np.stack([rows, starts, lasts + 1, labels[rows, starts]], axis=1)
        found = span_probabilities(
            chain, marginals, spans, tagset.label_numbers, tagset.same_span, state_tags
        )
        layer, names, lowest = tagset.layer, tagset.labels, self.threshold - THRESHOLD_TOLERANCE
        for sentence in sentences:
            sentence.spans[layer] = []
        for (row, start, end, label), probability in zip(spans.tolist(), found, strict=True):
            if probability < lowest:
                paths[row, start:end], labels[row, start:end] = outside, -1
            else:
                sentences[row].spans[layer].append(sentences[row].span(start, end, names[label], probability))
        return tagset.bio_tags[labels, joined[:, :-1].astype(int)]


DECODING_OPTIONS = tuple(field.name for field in fields(Decoding))


def fixed_tag_mask(sentences: Sequence[Sentence], tagset: TagSet) -> Tensor | None:
    """Return the tags that `Sentence.fixed` allows, bool `[batch, time, tags]`, or None if none is fixed."""
    if not any(tagset.layer in sentence.fixed for sentence in sentences):
        return None
    rows: list[np.ndarray] = []
    for sentence in sentences:
        tags = sentence.fixed.get(tagset.layer, [UNKNOWN] * len(sentence))
        scheme = scheme_of_prefixes(tags, sentence) if tagset.scheme else BIO
        rows.append(tagset.allowed_tags(sentence, tags, scheme))
    return pad_allowed(rows)


def _constrain_to_fixed_tags(batch: ScoredBatch, tagset: TagSet) -> ScoredBatch:
    """Return the batch with its chain conditioned on `Sentence.fixed`, for constrained decoding."""
    sentences, chain, state_tags = batch
    if (allowed := fixed_tag_mask(sentences, tagset)) is None:
        return batch
    chain = chain.given(allowed if state_tags is None else allowed.gather(2, state_tags))
    for sentence, log_partition in zip(sentences, chain.log_partition.tolist(), strict=True):
        if log_partition == -torch.inf:
            raise DataError(f"{sentence.place}: the model gives the fixed tags a probability of 0")
    return batch._replace(chain=chain)


def _label_scores(
    sentences: Sequence[Sentence], tagset: TagSet
) -> Iterator[tuple[int, LabelScores, np.ndarray]]:
    """Yield each row that has scores from document context, its scores, and which tags have which label.

    The last is a matrix of zeros and ones, `[labels, tags]`.
    """
    label_of_tag = np.array([*tagset.labels, ""])[tagset.label_numbers]
    for row, sentence in enumerate(sentences):
        if given := (sentence._label_scores or {}).get(tagset.layer):
            yield row, given, (np.array(given.labels)[:, None] == label_of_tag).astype(np.float32)


def _add_label_scores(batch: ScoredBatch, tagset: TagSet, temperature: float) -> ScoredBatch:
    """Return the batch with the scores from document context added. They count in full at `temperature`."""
    sentences, chain, state_tags = batch
    added = np.zeros((len(sentences), max(map(len, sentences)), len(tagset)), np.float32)
    for row, given, tags_of_label in _label_scores(sentences, tagset):
        added[row, : len(given.scores)] = given.scores @ tags_of_label
    scores = temperature * torch.from_numpy(added)
    scores = scores if state_tags is None else scores.gather(2, state_tags)
    return batch._replace(chain=with_added_emissions(chain, scores))


def _write_label_marginals(sentences: Sequence[Sentence], marginals: Tensor, tagset: TagSet) -> None:
    """Tell document context the probability of each label, from the `marginals` `[batch, time, tags]`."""
    by_tag = marginals.numpy(force=True)
    for row, given, tags_of_label in _label_scores(sentences, tagset):
        given.marginals = by_tag[row, : len(given.scores)] @ tags_of_label.T


def _add_k_best(batch: ScoredBatch, tagset: TagSet, k: int) -> None:
    """Write up to `k` best tag sequences, with their probabilities, into each sentence's `k_best`."""
    best, log_probs = batch.chain.topk(k)
    for sentence in batch.sentences:
        sentence.k_best[tagset.layer] = []
    for paths, values in zip(best, log_probs.tolist(), strict=True):
        for sentence, path, value in zip(batch.sentences, batch.as_tags(paths).tolist(), values, strict=True):
            listed, tags = sentence.k_best[tagset.layer], tagset.decode(path[: len(sentence)])
            # `decode` repairs an ill-formed path, and the result may already be in the list.
            if value > -math.inf and all(tags != other for other, _ in listed):
                listed.append((tags, math.exp(value)))


def fit_temperature(batches: Iterable[ScoredBatch], tagset: TagSet, decoding: Decoding) -> float:
    """Return the temperature that best calibrates a tagger's confidences (Guo et al. 2017).

    The temperature minimises the log-loss of the confidences as predictors of whether a prediction is
    correct. The predictions are spans if the layer has spans, and otherwise tags.

    Args:
        batches: Held-out sentences with their gold tags, and the model's chains for them at temperature 1.
        tagset: The tags of the chains.
        decoding: The tagger's decoding options, of which only the decoder and the beam matter.
    """
    start_kernels()  # What is fitted must not depend on how much the process has predicted before.
    held_out = list(batches)

    def outcomes(temperature: float) -> np.ndarray:
        tempered = replace(decoding.plain(), temperature=temperature)
        return np.array([p for batch in held_out for p in _outcome_probabilities(batch, tagset, tempered)])

    return best_temperature(outcomes)


def _outcome_probabilities(batch: ScoredBatch, tagset: TagSet, decoding: Decoding) -> Iterator[float]:
    """Decode a batch of gold sentences, and yield for each prediction the probability of its outcome.

    That is the prediction's confidence if it is correct, and 1 minus its confidence if it is wrong.
    """
    layer = tagset.layer
    predicted: Sequence[Sentence] = [Sentence(sentence.tokens) for sentence in batch.sentences]
    decoding.annotate(batch._replace(sentences=predicted), tagset)
    for guess, gold in zip(predicted, batch.sentences, strict=True):
        if tagset.scheme is None:
            tokens = zip(guess.confidences[layer], guess.tags[layer], gold.tags[layer], strict=True)
            yield from (p if tag == truth else 1 - p for p, tag, truth in tokens if not is_partial(truth))
        else:
            spans, gold_spans = scorable_spans(guess, gold, layer)
            for span in spans:
                assert span.confidence is not None
                yield span.confidence if span in gold_spans else 1 - span.confidence
