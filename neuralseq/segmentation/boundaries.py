"""The character tagger behind `model=tokenizer`, which labels where words, tokens and sentences end."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.jit import use_kernels
from neuralseq.model import ClassicalModel, Description
from neuralseq.options import Expected
from neuralseq.registry import register
from neuralseq.segmentation.exceptions import Exceptions, checked_exceptions
from neuralseq.segmentation.features import TEMPLATES, Lexicon, summed_weights
from neuralseq.segmentation.graphemes import Graphemes, Integers, Shape
from neuralseq.segmentation.labels import INSIDE, MULTIWORD_END, OUTPUTS, SENTENCE_END, TOKEN_END, WORD_END
from neuralseq.segmentation.multiword import learn_expansions
from neuralseq.segmentation.paragraphs import examples_of
from neuralseq.sharing import share

BOUNDARIES = "boundaries"
"""The name of the tagger's target, under which `Tokenizer` is registered as its wrapper."""

WINDOW_CHARACTERS = 1 << 14
"""The number of characters that are labelled at once."""

_CONTEXT_CHARACTERS = 1 << 9
_SMALLEST_WEIGHT = 0.02  # A row with no larger weight is not saved.
# The log-odds above which a sentence ends. Training drops some final stops, which makes ends seem commoner.
_SENTENCE_THRESHOLD = 0.5

Boundary = tuple[int, int]
"""The offset at which something ends, and the label that says what."""


class Window(NamedTuple):
    """A stretch of text to label, which starts at the offset `start`, with the text around it."""

    start: int
    before: str
    text: str
    after: str


def windows(pieces: Iterable[str]) -> Iterator[Window]:
    """Cut the concatenation of `pieces` into at least one window, at places that depend only on offsets."""
    start, before, held = 0, "", ""
    for piece in pieces:
        for first in range(0, len(piece), WINDOW_CHARACTERS):
            held += piece[first : first + WINDOW_CHARACTERS]
            if len(held) >= WINDOW_CHARACTERS + _CONTEXT_CHARACTERS:
                text, held = held[:WINDOW_CHARACTERS], held[WINDOW_CHARACTERS:]
                yield Window(start, before, text, held[:_CONTEXT_CHARACTERS])
                start, before = start + len(text), (before + text)[-_CONTEXT_CHARACTERS:]
    yield Window(start, before, held, "")


@register("tokenizer")
class BoundaryTagger(ClassicalModel):
    """A log-linear model that labels each grapheme by what ends after it. `labels.py` lists the labels.

    Each decision depends only on the text nearby, so any text can be labelled one window at a time.

    Args:
        description: The feature templates, the dictionary of multiword tokens and the user's exceptions.
        weights: The non-zero rows of the weights, and the lexicon.
    """

    targets = (BOUNDARIES,)
    features = ()
    decoding_options = ("exceptions",)
    reads_typed_text = True

    def __init__(self, description: Description, weights: Mapping[str, Tensor]) -> None:
        self.description, self._saved = description, dict(weights)
        self.exceptions = Exceptions(description["exceptions"])
        keys, entries = weights["lexicon_keys"].numpy(), weights["lexicon_entries"].numpy()
        self._lexicon = Lexicon(keys.view(np.uint64), entries)
        self._weights = np.zeros((1 << description["hash_bits"], OUTPUTS), np.float32)
        self._weights[weights["rows"].numpy()] = weights["values"].numpy()

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        epochs: Annotated[int, Expected("a whole number of at least 1", (int,), 1)],
        learning_rate: float,
        dropout: Annotated[float, Expected("a number from 0 to 0.9", (int, float), 0, 0.9)],
        hash_bits: Annotated[int, Expected("a whole number from 8 to 26", (int,), 8, 26)],
    ) -> Self:
        """Return a tagger trained on the text of `corpus`. `fitting.fit_weights` explains the settings."""
        from neuralseq.segmentation.fitting import fit_weights, word_counts  # These import Numba.

        tokens = [token for example in examples_of(corpus) for token in example.tokens]
        if not tokens:
            raise DataError(f"{corpus[0].place}: the training data has only blank tokens")
        weights = fit_weights(
            corpus, epochs=epochs, learning_rate=learning_rate, dropout=dropout, hash_bits=hash_bits
        )
        rows = np.flatnonzero(np.abs(weights).max(1) >= _SMALLEST_WEIGHT)
        counts = word_counts(corpus)
        lexicon = Lexicon.from_counts(counts)
        description = {
            "name": "tokenizer",
            "templates": list(TEMPLATES),
            "hash_bits": hash_bits,
            "sentence_threshold": _SENTENCE_THRESHOLD,
            "spaces_in_tokens": any(len(token.form.split()) > 1 for token in tokens),
            "expansions": learn_expansions((token.form, token.words) for token in tokens if token.words),
            "exceptions": {},
            "vocabulary": sorted({word for word, _ in counts}),
        }
        arrays = {
            "rows": rows.astype(np.int32),
            "values": weights[rows].astype(np.float16),
            "lexicon_keys": lexicon.keys.view(np.int64),
            "lexicon_entries": lexicon.entries,
        }
        return cls(description, {name: torch.from_numpy(array) for name, array in arrays.items()})

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(description, weights)

    @classmethod
    def with_decoding(cls, description: Description, options: Mapping[str, Any]) -> Description:
        """Return a copy of `description` with the option `exceptions` as plain data, if it is given."""
        description = super().with_decoding(description, options)
        if "exceptions" in options:
            description["exceptions"] = checked_exceptions(options["exceptions"])
        return description

    def weights(self) -> dict[str, Tensor]:
        return dict(self._saved)

    @cached_property
    def vocabulary(self) -> Container[str]:
        return frozenset(self.description["vocabulary"])

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        """Tag each token, which is a piece of text such as a character, with the label at its end."""
        texts = [Window(0, "", "".join(sentence.tokens), "") for sentence in sentences]
        for sentence, labels in zip(sentences, map(dict, self.boundaries(texts)), strict=True):
            ends = accumulate(map(len, sentence.tokens))
            sentence.tags[BOUNDARIES] = [str(labels.get(end, INSIDE)) for end in ends]

    def boundaries(self, batch: Sequence[Window]) -> list[list[Boundary]]:
        """Return the boundaries in each window of `batch`, in order. The other windows do not affect them."""
        # Only a part of the text is counted, as a model will often count its tokens again.
        use_kernels(sum(len(window.text) for window in batch) // 20)
        groups = defaultdict(list)  # Each holds about as much text as a full window.
        for window, start in zip(batch, accumulate((len(w.text) for w in batch), initial=0), strict=False):
            groups[start // WINDOW_CHARACTERS].append(window)
        found = share(self._find_boundaries, groups.values(), len(groups))
        return [boundaries for group in found for boundaries in group]

    def _find_boundaries(self, batch: Sequence[Window]) -> list[list[Boundary]]:
        """Return the result of `boundaries` for windows that are labelled together."""
        graphemes = Graphemes([window.before + window.text + window.after for window in batch])
        labels = self._labels(graphemes)
        ends, labels = graphemes.ends[graphemes.visible][labels != INSIDE], labels[labels != INSIDE]
        found = []
        for window, offset in zip(batch, graphemes.text_starts.tolist(), strict=False):
            start = offset + len(window.before)
            own = slice(*ends.searchsorted([start, start + len(window.text)], "right"))
            shifted = ends[own] + (window.start - start)
            found.append(list(zip(shifted.tolist(), labels[own].tolist(), strict=True)))
        return found

    def _labels(self, graphemes: Graphemes) -> Integers:
        """Return the best permitted label of each visible grapheme, unless an exception overrules it."""
        description = self.description
        scores = summed_weights(graphemes, self._lexicon, description["templates"], self._weights)
        following = graphemes.shapes[graphemes.visible + 1]
        ends_paragraph, ends_chunk = following == Shape.BREAK, following <= Shape.SPACE
        scores[ends_paragraph if description["spaces_in_tokens"] else ends_chunk, INSIDE] = -np.inf
        scores[ends_chunk, WORD_END] = -np.inf
        if not description["expansions"]:
            scores[:, [WORD_END, MULTIWORD_END]] = -np.inf
        labels = scores[:, :SENTENCE_END].argmax(1)
        ends_sentence = scores[:, SENTENCE_END] > description["sentence_threshold"]
        labels[(labels >= TOKEN_END) & ends_sentence] |= SENTENCE_END
        self.exceptions.apply(graphemes, labels)
        labels[ends_paragraph] |= SENTENCE_END
        return labels
