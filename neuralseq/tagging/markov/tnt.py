"""The trigram HMM tagger."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import length_mask
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Description
from neuralseq.nn.batch import Text
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.decoding import fixed_tags
from neuralseq.tagging.markov.emissions import proportions
from neuralseq.tagging.suffixes import Suffixes, SuffixModel
from neuralseq.tagging.tagset import TagSet

_MOST_TAGS = 400  # The table of trigrams is dense.
_ILL_FORMED = -1000.0


@register("tnt")
class TnT(ChainTagger):
    """Trigrams of tags, mixed with bigrams and unigrams by deleted interpolation (Brants 2000).

    Each word keeps its likeliest few tags as `candidates`. A state of the chain is a pair of them, the
    previous word's and this one's, so the work does not grow with the number of tags.
    """

    name = "tnt"
    states_are_tags = False

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        counts = tensors["word_tag_counts"]
        self._counts = dict(zip(description["vocabulary"], counts.numpy(), strict=True))
        self._guesser = SuffixModel(self._counts, Suffixes(**description["suffixes"]))
        self._prior = counts.sum(0).clamp_min(1)
        self._log_trigrams = interpolate(tensors["trigram_counts"].double()).log().float()
        # Not quite forbidden, as a word's few candidates may leave no path that the scheme allows.
        self._log_trigrams[:, :, :-1] += self.tagset.transition_penalties[:-1].clamp_min(_ILL_FORMED)

    @property
    def states(self) -> int:
        return self.description["candidates"] ** 2

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        candidates: int,
        smoothing: float,
    ) -> Self:
        description = cls.describe(corpus, targets, features, "bio")
        tagset = TagSet(**description["tagset"])
        if candidates < 1 or smoothing == 0:
            raise ConfigError("expected the candidates and the smoothing of tnt to be above 0")
        if (edge := len(tagset)) > _MOST_TAGS:
            raise ConfigError(f"tnt takes at most {_MOST_TAGS} tags, got {edge}; hmm and crf take more")
        paths = [tagset.encode(sentence) for sentence in corpus]
        rows = {word: row for row, word in enumerate(description["vocabulary"])}
        words, trigrams = np.zeros((len(rows), edge), np.int32), np.zeros((edge + 1,) * 3, np.int32)
        tokens = np.array([rows[token] for sentence in corpus for token in sentence.tokens])
        np.add.at(words, (tokens, np.concatenate(paths)), 1)
        # Two edges lie before each sentence. The first of them is also the end of the sentence before.
        tags = np.concatenate([*(np.append([edge, edge], path) for path in paths), [edge]])
        np.add.at(trigrams, (tags[:-2], tags[1:-1], tags[2:]), 1)
        trigrams[:, edge, edge] = 0
        tensors = {"word_tag_counts": torch.from_numpy(words), "trigram_counts": torch.from_numpy(trigrams)}
        options = {"candidates": min(candidates, edge), "smoothing": smoothing}
        return cls(description | options | {"suffixes": Suffixes()._asdict()}, tensors)

    def lattice(self, sentences: Sequence[Sentence]) -> tuple[Chain, Tensor]:
        text, width, edge = Text.of(sentences), self.description["candidates"], len(self.tagset)
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        chances = torch.from_numpy(np.stack([self._tag_probabilities(word) for word in text.words]))
        if (allowed := fixed_tags(sentences, self.tagset)) is None:
            chances, now = (values[text.positions] for values in chances.topk(width))
        else:  # A fixed tag must be among the candidates, however unlikely.
            chances, now = (chances[text.positions].clamp_min(1e-12) * allowed).topk(width)
        # P(word | tag) is P(tag | word) / P(tag), but for a factor that all the tags share.
        emissions = (chances / self._prior[now]).log().float()
        padded = torch.nn.functional.pad(now, (0, 0, 2, 0), value=edge)
        earlier, before = padded[:, :-2], padded[:, 1:-1]

        # From the state (earlier, before) to the state (before, now), which must agree on `before`.
        trigrams = earlier[..., None, None], before[..., None, :, None], now[..., None, None, :]
        steps = self._log_trigrams[trigrams]
        transitions = (steps[..., None, :] + torch.eye(width).log()[:, :, None]).flatten(4).flatten(2, 3)
        scores = emissions[:, :, None].repeat(1, 1, width, 1)
        scores[:, 0, 0] += steps[:, 0, 0, 0]
        scores[:, 0, 1:] = -torch.inf  # The first word has only the edge before it.
        rows, last = torch.arange(len(mask)), mask.sum(1) - 1
        scores[rows, last] += self._log_trigrams[before[rows, last, :, None], now[rows, last, None], edge]
        return Chain(scores.flatten(2), transitions, mask=mask), now.repeat(1, 1, width)

    def _tag_probabilities(self, word: str) -> np.ndarray:
        guess, smoothing = self._guesser.probabilities(word), self.description["smoothing"]
        if word not in self._counts and (lower := self._counts.get(word.lower())) is not None:
            guess = (guess + lower / lower.sum()) / 2
        smoothed = self._counts.get(word, 0) + smoothing * guess
        return smoothed / smoothed.sum()


def interpolation_weights(trigrams: Tensor) -> Tensor:
    """[3], for unigrams, bigrams and trigrams.

    Each trigram votes for the order that predicts it best once that occurrence is taken out.
    """
    first, second, third = trigrams.nonzero(as_tuple=True)
    bigrams, unigrams, counts = trigrams.sum(0), trigrams.sum((0, 1)), trigrams[first, second, third]
    events = torch.stack([unigrams[third], bigrams[second, third], counts])
    contexts = torch.stack(
        [unigrams.sum().expand_as(counts), bigrams.sum(1)[second], trigrams.sum(2)[first, second]]
    )
    winners = ((events - 1) / (contexts - 1).clamp_min(1)).argmax(0)
    return proportions(winners.bincount(counts, minlength=3))


def interpolate(trigrams: Tensor) -> Tensor:
    """P(third | first, second). A context that was never seen falls back on the shorter one."""
    unigrams = proportions(trigrams.sum((0, 1)))
    bigrams = proportions(trigrams.sum(0), unigrams)
    # A little is always left to the unigrams, so that no sentence is impossible.
    weights = proportions(interpolation_weights(trigrams) + 1e-6)
    return weights[0] * unigrams + weights[1] * bigrams + weights[2] * proportions(trigrams, bigrams)
