"""The head of `seq2seq_speller`, which decides whether each word is wrong and then spells it again."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import pad
from neuralseq.config import Share
from neuralseq.corpus.corrections import corrected_tokens
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import Span, covered
from neuralseq.errors import ConfigError, DataError
from neuralseq.nn.batch import Tensors
from neuralseq.nn.parts import Encoded, Head
from neuralseq.nn.vocabulary import Rows, added_counts, count_frequent, extended
from neuralseq.options import Expected
from neuralseq.registry import register
from neuralseq.spelling.correctable import CorrectableTokens, TitleSplitter, capitals_mark_names
from neuralseq.spelling.encoder_decoder import EncoderDecoder, PrefixTree, code_rows
from neuralseq.spelling.language import count_ngrams
from neuralseq.spelling.tokens import MAX_SUGGESTIONS, NormalisedToken, has_dotless_i, normalise

Beam = Annotated[int, Expected("a whole number from 1 to 100", (int,), minimum=1, maximum=100)]

_FREQUENCY_BANDS = 8  # One for the tokens that are not words, one for unknown words, and then powers of 3.
_LEAST_THRESHOLD = 0.1  # Calibration tries no lower threshold.


class _Example(NamedTuple):
    """What the head learns from one sentence.

    Attributes:
        bands: The frequency band of each token.
        is_wrong: Whether each token is part of an error.
        rewrites: The position, the typed key and the intended key of each error that is one word.
    """

    bands: list[int]
    is_wrong: list[int]
    rewrites: list[tuple[int, str, str]]


@register("speller")
class SpellerHead(Head):
    """Predicts corrections, each with the probability P(the word is wrong) * P(intended word | it is wrong).

    The first factor comes from the token's state and its frequency in the lexicon. The second comes from an
    `EncoderDecoder`, which thus spends no time on the many words that are clearly right.

    Args:
        input_size: The size of the encoder's states.
        layer: The layer to predict, which must be `correction`.
        lexicon: The count of each word of the corrected training text. Only these words are suggested.
        characters: The characters that have vectors.
        names_have_capitals: Whether capitalised words inside a sentence are names, which are never changed.
        character_size: The size of a character's embedding.
        size: The number of hidden units of the encoder-decoder.
        beam: The width of the beam search.
        threshold: A correction whose probability is below this is not made.
    """

    decoding_options = ("threshold", "beam")
    _splitter_class = TitleSplitter

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        lexicon: dict[str, int],
        characters: list[str],
        names_have_capitals: bool,
        character_size: int,
        size: int,
        beam: Beam,
        threshold: Share,
    ) -> None:
        super().__init__()
        if layer != CORRECTION:
            raise ConfigError(f"the head speller learns the layer {CORRECTION!r}, not {layer!r}")
        self.layer, self.lexicon, self.beam, self.threshold = layer, lexicon, beam, threshold
        self._dotless_i = has_dotless_i(lexicon)
        self._correctable = CorrectableTokens(lexicon, protected=(), names_have_capitals=names_have_capitals)
        self.frequency = nn.Embedding(_FREQUENCY_BANDS, character_size)
        self.detector = nn.Sequential(
            nn.Linear(input_size + character_size, size), nn.ReLU(), nn.Linear(size, 1)
        )
        self.rewriter = EncoderDecoder(characters, input_size, character_size, size)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Add the lexicon and its characters to the options. A repeated sentence is counted once."""
        distinct = dict.fromkeys(tuple(corrected_tokens(sentence)) for sentence in corpus)
        text = [Sentence(list(tokens)) for tokens in distinct]
        lexicon = dict(Counter(count_ngrams(text).words).most_common())
        if not lexicon:
            raise DataError(f"{corpus[0].place}: the training data has no words")
        characters = extended(" ", count_frequent("".join(lexicon), min_count=2))
        has_names = capitals_mark_names(text)
        return {**options, "lexicon": lexicon, "characters": characters, "names_have_capitals": has_names}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        new = self.survey(corpus)
        return {
            "lexicon": added_counts(arguments["lexicon"], new["lexicon"]),
            "characters": extended(arguments["characters"], new["characters"]),
        }

    def named_rows(self) -> dict[str, Rows]:
        return {f"rewriter.{name}": rows for name, rows in self.rewriter.named_rows().items()}

    @cached_property
    def _prefix_tree(self) -> PrefixTree:
        """The lexicon in the form that the beam search needs."""
        return PrefixTree(self.lexicon)

    def _key(self, token: str) -> str:
        """Return the token's key in the lexicon, which is empty unless it is a word."""
        return normalise(token, self._dotless_i).key

    def _bands(self, sentence: Sentence, own: Counter[str]) -> list[int]:
        """Return the frequency band of each token, without the counts that the sentence itself has, `own`."""
        counts = (
            max(self.lexicon.get(key, 0) - own[key], 0) if key else -1
            for key in map(self._key, sentence.tokens)
        )
        return [min(2 + int(math.log(n, 3)), _FREQUENCY_BANDS - 1) if n > 0 else n + 1 for n in counts]

    def example(self, sentence: Sentence) -> _Example:
        errors = sentence.spans[CORRECTION]
        wrong = covered(errors)
        words = (span for span in errors if span.end == span.start + 1)
        rewrites = (
            (span.start, self._key(sentence.tokens[span.start]), self._key(span.label)) for span in words
        )
        # With its own words left out of the counts, a sentence has correct unknown words, as new text does.
        bands = self._bands(sentence, Counter(map(self._key, corrected_tokens(sentence))))
        is_wrong = [int(position in wrong) for position in range(len(sentence))]
        return _Example(bands, is_wrong, [rewrite for rewrite in rewrites if all(rewrite[1:])])

    def collate(self, examples: Sequence[_Example]) -> Tensors:
        rewrites = [(row, *rewrite) for row, example in enumerate(examples) for rewrite in example.rewrites]
        return {
            "bands": pad([example.bands for example in examples]),
            "is_wrong": pad([example.is_wrong for example in examples]),
            "cells": torch.tensor([rewrite[:2] for rewrite in rewrites], dtype=torch.long).view(-1, 2),
            "typed": code_rows([rewrite[2] for rewrite in rewrites]),
            "intended": code_rows([rewrite[3] for rewrite in rewrites]),
        }

    def _error_logits(self, states: Tensor, bands: Tensor) -> Tensor:
        """Return the log-odds that each token is wrong, `[batch, time]`, from its state and its band."""
        return self.detector(torch.cat([states, self.frequency(bands)], dim=2))[..., 0].float()

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        logits, is_wrong = self._error_logits(states, gold["bands"])[mask], gold["is_wrong"][mask].float()
        loss = nn.functional.binary_cross_entropy_with_logits(logits, is_wrong, reduction="sum")
        if not len(gold["cells"]):
            return loss
        return loss - self.rewriter(gold["typed"], states[tuple(gold["cells"].T)], gold["intended"]).sum()

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        bands = pad([self._bands(sentence, Counter()) for sentence in sentences]).to(states.device)
        wrong = self._error_logits(states, bands).sigmoid().tolist()
        for sentence, row in zip(sentences, wrong, strict=True):
            sentence.spans[CORRECTION] = []
            sentence.confidences[CORRECTION] = [1 - p for p in row[: len(sentence)]]
        for sentence, span in self._corrections(states, wrong, sentences):
            sentence.spans[CORRECTION].append(span)
            sentence.confidences[CORRECTION][span.start] = span.suggestions[0][1]

    def _corrections(
        self, states: Tensor, wrong: list[list[float]], sentences: Sequence[Sentence]
    ) -> Iterator[tuple[Sentence, Span]]:
        """Yield the corrections that reach the threshold, given how probably each token is `wrong`."""
        tokens = [[normalise(token, self._dotless_i) for token in sentence.tokens] for sentence in sentences]
        cells = [
            (row, time)
            for row, sentence in enumerate(sentences)
            for time, may_change in enumerate(self._correctable.mask(tokens[row], sentence))
            if may_change and wrong[row][time] >= self.threshold
        ]
        if not cells:
            return
        keys = [tokens[row][time].key for row, time in cells]
        rows, times = map(list, zip(*cells, strict=True))
        found = self.rewriter.search(keys, states[rows, times], self._prefix_tree, self.beam)
        for (row, time), words in zip(cells, found, strict=True):
            sentence, token = sentences[row], self._as_typed(sentences[row], time)
            others = [(word, wrong[row][time] * p) for word, p in words if word != token.key]
            offered = tuple((token.with_word(word), p) for word, p in others[:MAX_SUGGESTIONS])
            if offered and offered[0][1] >= self.threshold:
                yield sentence, sentence.span(time, time + 1, *offered[0], suggestions=offered)

    def _as_typed(self, sentence: Sentence, position: int) -> NormalisedToken:
        """Return a token with the typography of the raw text, as a network's tokens are in normal form."""
        token = normalise(sentence.tokens[position], self._dotless_i)
        typed = normalise(sentence.text_of(Span(position, position + 1, "")), self._dotless_i)
        return typed if typed.key == token.key else token

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.spans[CORRECTION], sentence.confidences[CORRECTION] = [], []

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Choose the threshold that best trades fixed errors against changed correct words, and return it."""
        given, self.threshold = self.threshold, _LEAST_THRESHOLD
        changes: list[tuple[float, int]] = []
        for states, mask, sentences in gold:
            predicted = [replace(sentence, spans={}, confidences={}) for sentence in sentences]
            self.annotate(states, mask, predicted)
            for guess, truth in zip(predicted, sentences, strict=True):
                changes += ((s.suggestions[0][1], _gain(s, truth)) for s in guess.spans[CORRECTION])
        self.threshold = given
        if any(gain for _, gain in changes):
            # The first entry stands for changing nothing.
            probabilities, gains = np.array([(1.0, 0), *sorted(changes, reverse=True)]).T
            best = gains.cumsum().argmax()
            self.threshold = float(np.append(probabilities, _LEAST_THRESHOLD)[best : best + 2].mean())
        return {"threshold": self.threshold}


def _gain(change: Span, gold: Sentence) -> int:
    """Return 1 if `change` fixes an error of `gold`, 0 if it replaces it by another, and else -1."""
    for error in gold.spans.get(CORRECTION, ()):
        if error.start <= change.start < error.end:
            has_same_tokens = (error.start, error.end) == (change.start, change.end)
            return int(has_same_tokens and error.label.casefold() == change.label.casefold())
    return -1
