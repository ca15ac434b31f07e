"""From a chain to the tags of sentences, for every model that has one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, choices
from neuralseq.structures.chain import Chain
from neuralseq.tagging.tagset import TagSet

_DECODERS = ("viterbi", "beam", "marginal", "sample")
_USUAL_BEAM = 5


@dataclass(frozen=True, kw_only=True)
class Decoding:
    """How to choose the tags, and what else to say about them.

    Attributes:
        decoder: The best path, the best within a `beam`, each token's likeliest tag, or a random path.
            By default the first, or the second if there is a `beam`.
        k_best: How many of the best paths to list in `Sentence.alternatives`.
        entropy: Whether to fill in `Sentence.entropies`.
    """

    decoder: str | None = None
    beam: int | None = None
    k_best: int = 0
    entropy: bool = False

    def __post_init__(self) -> None:
        if self.decoder is not None and self.decoder not in _DECODERS:
            raise ConfigError(f"unknown decoder {self.decoder!r}; {choices(self.decoder, _DECODERS)}")
        if self.beam is not None and self.beam < 1:
            raise ConfigError(f"expected a beam of at least 1, got {self.beam}")

    def annotate(
        self, chain: Chain, tagset: TagSet, sentences: Sequence[Sentence], tags: Tensor | None = None
    ) -> None:
        """`tags` [batch, time, states] gives each state's tag, where the chain's states are not the tags."""

        def as_tags(paths: Tensor) -> Tensor:
            return paths if tags is None else tags.gather(2, paths.clamp_min(0)[..., None])[..., 0]

        marginals = chain.marginals
        if tags is not None:
            marginals = marginals.new_zeros(*tags.shape[:2], len(tagset)).scatter_add(2, tags, marginals)
        paths = marginals.argmax(2) if self.decoder == "marginal" else as_tags(self._path(chain))
        tagset.annotate_batch(sentences, paths, marginals)
        if self.k_best:
            best, log_probs = chain.topk(self.k_best)
            for sentence in sentences:
                sentence.alternatives[tagset.layer] = []
            for paths, values in zip(best, log_probs.tolist(), strict=True):
                for sentence, path, value in zip(sentences, as_tags(paths).tolist(), values, strict=True):
                    listed, found = sentence.alternatives[tagset.layer], tagset.decode(path[: len(sentence)])
                    # An ill-formed path, which is all but impossible, may be mended into one that is listed.
                    if value > -math.inf and all(found != other for other, _ in listed):
                        listed.append((found, math.exp(value)))
        if self.entropy:
            for sentence, entropy in zip(sentences, chain.entropy.tolist(), strict=True):
                sentence.entropies[tagset.layer] = entropy

    def annotate_empty(self, tagset: TagSet, sentence: Sentence) -> None:
        tagset.annotate(sentence, [], [])
        if self.k_best:
            sentence.alternatives[tagset.layer] = [([], 1.0)]
        if self.entropy:
            sentence.entropies[tagset.layer] = 0.0

    def _path(self, chain: Chain) -> Tensor:
        if self.decoder == "sample":
            return chain.sample(1)[0]
        if self.decoder == "beam" or (self.beam and not self.decoder):
            return chain.beam(self.beam or _USUAL_BEAM)
        return chain.argmax


DECODING_OPTIONS = tuple(field.name for field in fields(Decoding))
