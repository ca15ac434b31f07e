"""TnT, the trigram HMM tagger of Brants (2000)."""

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
from neuralseq.tagging.decoding import ScoredBatch, fixed_tag_mask
from neuralseq.tagging.markov.hmm import relative_frequencies
from neuralseq.tagging.second_order import pair_transitions
from neuralseq.tagging.suffixes import Suffixes, SuffixModel
from neuralseq.tagging.tagset import TagSet, TransitionRows

_MAX_TAGS = 400  # The table of trigrams is dense, so it grows with the cube of the number of tags.
# The score of a transition that the tag scheme forbids. It is finite, because the few candidates of a
# sentence's words may leave no path that the scheme allows.
_ILL_FORMED_SCORE = -1000.0


@register("tnt")
class TnT(ChainTagger):
    """A second-order HMM tagger, smoothed by deleted interpolation (Brants 2000).

    A suffix model guesses the tags of rare and out-of-vocabulary words. Each word keeps only its few most
    probable tags as *candidates*. A state of the chain is a pair of candidates, the previous word's and the
    current word's, so the cost of the search does not grow with the number of tags.

    In the tables of trigrams, the sentence boundary is one more tag, numbered after the real ones.
    """

    name = "tnt"
    states_are_tags = False

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        counts = tensors["word_tag_counts"]
        self._rows = {word: row for row, word in enumerate(description["vocabulary"])}
        self._counts = np.pad(counts.numpy(), ((0, 1), (0, 0)))  # The row -1 is for any other word.
        by_word = dict(zip(self._rows, counts.numpy(), strict=True))
        self._suffix_model = SuffixModel(by_word, Suffixes(**description["suffixes"]))
        self._guesses: dict[str, np.ndarray] = {}
        self._tag_counts = counts.sum(0).clamp_min(1)
        self._log_trigrams = interpolate(tensors["trigram_counts"].double()).log().float()
        penalties = TransitionRows.of(self.tagset.transition_penalties.clamp_min(_ILL_FORMED_SCORE))
        self._log_trigrams[:, :, :-1] += torch.vstack([penalties.transitions, penalties.start])

    @property
    def num_states(self) -> int:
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
        """Count the tag trigrams and the tags of each word, and return the tagger.

        Args:
            corpus: The tagged training sentences.
            targets: The one layer to predict.
            features: Must be empty, as TnT reads only the words.
            candidates: How many of its most probable tags each word keeps.
            smoothing: The weight of the suffix model's guess in a word's tag counts, as a number of tokens.
        """
        description = cls.describe(corpus, targets, features)
        tagset = TagSet(**description["tagset"])
        num_tags = boundary = len(tagset)
        if candidates < 1 or smoothing == 0:
            raise ConfigError("expected the candidates and the smoothing of tnt to be above 0")
        if num_tags > _MAX_TAGS:
            raise ConfigError(f"tnt takes at most {_MAX_TAGS} tags, got {num_tags}; hmm and crf take more")
        paths = [tagset.encode(sentence) for sentence in corpus]
        rows = {word: row for row, word in enumerate(description["vocabulary"])}
        words, trigrams = np.zeros((len(rows), num_tags), np.int32), np.zeros((num_tags + 1,) * 3, np.int32)
        tokens = np.array([rows[token] for sentence in corpus for token in sentence.tokens])
        np.add.at(words, (tokens, np.concatenate(paths)), 1)
        # Two boundary tags precede each sentence. The first of them also ends the previous sentence.
        tags = np.concatenate([*(np.append([boundary, boundary], path) for path in paths), [boundary]])
        np.add.at(trigrams, (tags[:-2], tags[1:-1], tags[2:]), 1)
        trigrams[:, boundary, boundary] = 0
        tensors = {"word_tag_counts": torch.from_numpy(words), "trigram_counts": torch.from_numpy(trigrams)}
        options = {"candidates": min(candidates, num_tags), "smoothing": smoothing}
        return cls(description | options | {"suffixes": Suffixes()._asdict()}, tensors)

    def score_batch(self, sentences: Sequence[Sentence]) -> ScoredBatch:
        """Return `sentences` with a first-order chain over pairs of candidates, and the tag of each pair."""
        text, width, boundary = Text.of(sentences), self.description["candidates"], len(self.tagset)
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        probabilities = torch.from_numpy(self._tag_probabilities(text.words))
        # `first`, `second` and `third` are `[batch, time, width]`: the candidates for each tag of the trigram
        # that ends at a token.
        if (allowed := fixed_tag_mask(sentences, self.tagset)) is None:
            probabilities, third = (values[text.positions] for values in probabilities.topk(width))
        else:  # A fixed tag must be among the candidates, however improbable it is.
            probabilities, third = (probabilities[text.positions].clamp_min(1e-12) * allowed).topk(width)
        padded = torch.nn.functional.pad(third, (0, 0, 2, 0), value=boundary)
        first, second = padded[:, :-2], padded[:, 1:-1]
        # By Bayes' rule, P(word | tag) is P(tag | word) / P(tag), up to a factor that all the tags share.
        emissions = (probabilities / self._tag_counts[third]).log().float()

        # A transition leads from the state (first, second) to (second, third).
        contexts = (first[..., None] * (boundary + 1) + second[..., None, :]) * (boundary + 1)
        trigrams = self._log_trigrams.take(contexts[..., None] + third[..., None, None, :])
        scores = emissions[:, :, None].repeat(1, 1, width, 1)
        scores[:, 0, 0] += trigrams[:, 0, 0, 0]
        scores[:, 0, 1:] = -torch.inf  # Before the first word there is one candidate only, the boundary.
        rows, last = torch.arange(len(mask)), mask.sum(1) - 1
        ending = self._log_trigrams[..., boundary]
        scores[rows, last] += ending[second[rows, last, :, None], third[rows, last, None]]
        chain = Chain(scores.flatten(2), pair_transitions(trigrams), mask=mask)
        return ScoredBatch(sentences, chain, third.repeat(1, 1, width))

    def _tag_probabilities(self, words: Sequence[str]) -> np.ndarray:
        """Return P(tag | word), `[words, tags]`: each word's tag counts, smoothed with a guess."""
        counts = self._counts[[self._rows.get(word, -1) for word in words]]
        smoothed = counts + self.description["smoothing"] * np.array([self._guess(word) for word in words])
        return smoothed / smoothed.sum(1, keepdims=True)

    def _guess(self, word: str) -> np.ndarray:
        """Return the suffix model's guess of P(tag | word), `[tags]`. That of a known word is cached.

        For an out-of-vocabulary word whose lower-case form is known, that form's tags are half of the guess.
        """
        if (guess := self._guesses.get(word)) is None:
            guess = self._suffix_model.probabilities(word)
            if word in self._rows:
                self._guesses[word] = guess
            elif (lower := self._rows.get(word.lower())) is not None:
                guess = (guess + self._counts[lower] / self._counts[lower].sum()) / 2
        return guess


def interpolation_weights(trigrams: Tensor) -> Tensor:
    """Return the weights `[3]` of the unigram, bigram and trigram estimates, by deleted interpolation.

    Each occurrence of a trigram votes for the estimate that predicts it best when it is left out.

    Args:
        trigrams: The count of each tag trigram, `[first, second, third]`.
    """
    first, second, third = trigrams.nonzero(as_tuple=True)
    bigrams, unigrams, counts = trigrams.sum(0), trigrams.sum((0, 1)), trigrams[first, second, third]
    events = torch.stack([unigrams[third], bigrams[second, third], counts])
    contexts = [unigrams.sum().expand_as(counts), bigrams.sum(1)[second], trigrams.sum(2)[first, second]]
    winners = ((events - 1) / (torch.stack(contexts) - 1).clamp_min(1)).argmax(0)
    return relative_frequencies(winners.bincount(counts, minlength=3))


def interpolate(trigrams: Tensor) -> Tensor:
    """Return the smoothed P(third | first, second) for trigram counts, both `[first, second, third]`.

    A context that was never seen backs off to the shorter context.
    """
    unigrams = relative_frequencies(trigrams.sum((0, 1)))
    bigrams = relative_frequencies(trigrams.sum(0), unigrams)
    # The unigrams always keep a little weight, so that no sentence has probability 0.
    weights = relative_frequencies(interpolation_weights(trigrams) + 1e-6)
    return weights[0] * unigrams + weights[1] * bigrams + weights[2] * relative_frequencies(trigrams, bigrams)
