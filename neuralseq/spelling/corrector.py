"""The noisy channel: the sentence that was meant is the one that is likely, and likely to be typed so."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from neuralseq.corpus.corrections import error_probabilities
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError
from neuralseq.model import Description, Model, rebuild, weights_with_prefix
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.segmentation.segmenter import LearnedSplitter
from neuralseq.spelling.alphabet import Alphabet
from neuralseq.spelling.builder import LatticeBuilder
from neuralseq.spelling.candidates import Proposer
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.language import LanguageModel, Smoothing
from neuralseq.spelling.lattice import AS_TYPED, MERGE, SPLIT, Beliefs, Change, WordLattice
from neuralseq.spelling.shortened import TitleSplitter
from neuralseq.spelling.suspects import Suspects
from neuralseq.spelling.typed import typed
from neuralseq.tokenizer.splitter import Splitter

BELIEFS = tuple(field.name for field in fields(Beliefs))
_DETECTOR = "detector/"
_SUGGESTIONS = 5
_MOST_CANDIDATES = 100  # Memory grows with the square of this.


@register("noisy_channel")
class NoisyChannel(Model):
    """Predicts the layer `correction`: a span for each error, labelled with what was meant."""

    targets = (CORRECTION,)
    features = ()
    decoding_options = (*BELIEFS, "candidates", "threshold", "words")

    def __init__(self, description: Description, weights: Mapping[str, Tensor]) -> None:
        self.description, self._weights = description, dict(weights)
        self.beliefs = call_checked(Beliefs, "noisy_channel", {name: description[name] for name in BELIEFS})
        self.threshold, candidates = description["threshold"], description["candidates"]
        call_checked(_check_search, "noisy_channel", {"threshold": self.threshold, "candidates": candidates})
        language = LanguageModel(
            description["vocabulary"],
            weights["word_counts"].numpy(),
            weights["bigrams"].numpy(),
            weights["bigram_counts"].numpy(),
            Smoothing(**description["smoothing"]),
        )
        added = [key for word in description["words"] if (key := typed(word, language.dotless_i).key)]
        self.language = language.with_words(added)
        self.channel = Channel(Alphabet(description["alphabet"]), weights["channel"].numpy())
        suspects = Suspects(
            self.language, kept=frozenset(added), names_have_capitals=description["names_have_capitals"]
        )
        proposer = Proposer(self.language, self.channel)
        self._builder = LatticeBuilder(proposer, suspects, candidates)
        self.detector: Model | None = None
        if detector := description["detector"]:
            self.detector = rebuild(detector, weights_with_prefix(_DETECTOR, weights))

    @classmethod
    def assemble(
        cls, language: LanguageModel, channel: Channel, detector: Model | None, **options: Any
    ) -> Self:
        """`options` are the decoding options, and `names_have_capitals`."""
        description = {
            "name": "noisy_channel",
            **options,
            "alphabet": channel.alphabet.letters,
            "vocabulary": language.words,
            "smoothing": language.smoothing._asdict(),
            "detector": detector and detector.description,
        }
        arrays = {
            "channel": channel.table,
            "word_counts": language.counts,
            "bigrams": language.bigrams,
            "bigram_counts": language.bigram_counts,
        }
        weights = {name: torch.from_numpy(array) for name, array in arrays.items()}
        if detector is not None:
            weights |= {_DETECTOR + name: tensor for name, tensor in detector.weights().items()}
        return cls(description, weights)

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description, weights)

    @classmethod
    def with_decoding(cls, description: Description, options: Mapping[str, Any]) -> Description:
        """`words` are added to those that the model has."""
        given = options.get("words", ())
        words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
        if words is None or not all(isinstance(word, str) for word in words):
            raise ConfigError(f"expected a list of words, got {given!r:.80}")
        return super().with_decoding(description, options) | {"words": [*description["words"], *words]}

    def weights(self) -> dict[str, Tensor]:
        return self._weights

    @property
    def vocabulary(self) -> Container[str]:
        return self.language.numbers

    @cached_property
    def splitter(self) -> Splitter:
        return TitleSplitter(self.vocabulary)

    def summary(self, top: int) -> dict[str, Any]:
        sizes = {"words": len(self.language.words), "bigrams": len(self.language.bigrams)}
        return super().summary(top) | sizes | {name: self.description[name] for name in BELIEFS}

    def lattices(self, sentences: Sequence[Sentence]) -> Iterator[WordLattice]:
        doubts = None
        if self.detector is not None:
            flagged = self.detector.predict([sentence.tokens for sentence in sentences])
            doubts = [error_probabilities(sentence, self.detector.targets[0]) for sentence in flagged]
        return self._builder.build(sentences, doubts)

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence in sentences:
            sentence.spans[CORRECTION], sentence.confidences[CORRECTION] = [], []
        for lattice in self.lattices(sentences):
            chain = lattice.chain(self.beliefs)
            paths, marginals = chain.argmax.clamp_min(0), chain.marginals.clamp_max(1.0)
            confidences = marginals.gather(2, paths[..., None])[..., 0]
            for n, values in zip(lattice.rows, confidences.tolist(), strict=True):
                sentences[n].confidences[CORRECTION] = values[: len(sentences[n].tokens)]
            table = marginals.numpy()
            for change in lattice.changes(paths.masked_fill(confidences < self.threshold, AS_TYPED)):
                sentence = sentences[change.sentence]
                chances = table[change.row, change.start].tolist()
                span = self._span(sentence, change, chances)
                # Where no spaces part the words, a split or a merger only moves a token's edge.
                if change.state < SPLIT or span.label != sentence.text_of(span):
                    sentence.spans[CORRECTION].append(span)

    def replacements(self, sentence: Sentence, change: Change, states: Iterable[int]) -> list[str]:
        """What each of the states puts in the place of the change's tokens."""
        words, first = self.language.words, change.first
        token = typed(sentence.tokens[change.start], self.language.dotless_i)
        if change.state == MERGE:
            token = token._replace(after=typed(sentence.tokens[change.start + 1]).after)
        space = "" if isinstance(self.splitter, LearnedSplitter) else " "
        return [
            token.replaced(words[first[s]] + space + words[change.second] if s == SPLIT else words[first[s]])
            for s in states
        ]

    def _span(self, sentence: Sentence, change: Change, chances: list[float]) -> Span:
        # The others are suggestions for the same tokens, which a merger has none of.
        others = () if change.state == MERGE else range(1 - len(chances), MERGE)
        ranked = [state for state in others if state != change.state and chances[state]]
        ranked.sort(key=chances.__getitem__, reverse=True)
        states = [change.state, *ranked[: _SUGGESTIONS - 1]]
        texts = self.replacements(sentence, change, states)
        suggestions = tuple(zip(texts, map(chances.__getitem__, states), strict=True))
        return sentence.span(change.start, change.end, *suggestions[0], suggestions=suggestions)


def _check_search(*, threshold: float, candidates: int) -> None:
    if threshold > 1:
        raise ConfigError(f"expected a threshold from 0 to 1, got {threshold}")
    if not 1 <= candidates <= _MOST_CANDIDATES:
        raise ConfigError(f"expected from 1 to {_MOST_CANDIDATES} candidates, got {candidates}")
