"""Turning the tags that an input brings into those that a prediction must keep to.

Checking what a caller gives as sentences, so that a slip is named and not taken for data.

The one record that readers produce, models fill in, and metrics and writers consume.
"""

import os
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import accumulate, chain, pairwise
from typing import ClassVar

from neuralseq.corpus.drawing import html, terminal
from neuralseq.corpus.drawing.view import View, arcs_of
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree, tree_view
from neuralseq.errors import DataError, did_you_mean

DEPENDENCIES = "dependencies"
"""The name of the layer that `Sentence.heads` and `Sentence.relations` make up."""
TREE, LABEL = "tree", "label"
"""The names of the layers `Sentence.tree` and `Sentence.label`."""
CORRECTION = "correction"
"""The layer of spans that are errors, each labelled with what was meant."""
WORDS = "words"
"""The target of a model that learns where words begin and end."""
PRETERMINALS = "pos"
"""The layer of tags that repeats the preterminals of a syntactic tree."""
BLANKS = " \t\f\v"
"""The characters that separate words. `str.split` would also split at a no-break space, U+0085 and U+2028."""

split_words: Callable[[str], list[str]] = re.compile(f"[^{BLANKS}]+").findall
"""Split a line into words at `BLANKS`."""


@dataclass(frozen=True, slots=True)
class Source:
    """Where a sentence was read. A format subclasses this to keep what it needs to write it back."""

    name: str
    line: int

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}"


@dataclass(slots=True)
class Sentence:
    """Tokens and any number of named layers over them. `print` and a notebook draw it.

    Two are equal if the fields up to `label` are.

    Attributes:
        tokens: The words and punctuation.
        tags: One tag a token for each layer, exactly as the file gave them. Predicted spans are in BIO.
        spans: The spans of each layer whose tags mark spans, each before those nested in it.
        heads: Each token's head, counted from 1 as in CoNLL-U; 0 is the root.
        relations: The label of the arc from each token's head.
        tree: A constituency tree over the tokens.
        label: The class of the whole sentence.
        text: The characters that the tokens were found in, if the input was raw text.
        offsets: With `text`, each token's first character and the one after its last, counted in the input.
        text_start: Where `text` begins in the input, which may have held several sentences.
        fixed: For some layers, tags that a prediction must keep to; `?` leaves a token free.
        confidences: For each predicted layer, the model's probability of each token's label.
        k_best: On request, a layer's best sequences of tags, with their probabilities.
        entropies: On request, the entropy in nats over all of a layer's sequences.
        predicted: The layers that a model wrote.
        source: Where it was read. `write` finds in it what else the file held.
    """

    tokens: list[str]
    tags: dict[str, list[str]] = field(default_factory=dict)
    spans: dict[str, list[Span]] = field(default_factory=dict)
    heads: list[int] | None = None
    relations: list[str] | None = None
    tree: Tree | None = None
    label: str | None = None
    _: KW_ONLY
    text: str | None = field(default=None, compare=False, repr=False)
    offsets: list[tuple[int, int]] | None = field(default=None, compare=False, repr=False)
    text_start: int = field(default=0, compare=False, repr=False)
    fixed: dict[str, list[str]] = field(default_factory=dict, compare=False, repr=False)
    confidences: dict[str, list[float]] = field(default_factory=dict, compare=False, repr=False)
    k_best: dict[str, list[tuple[list[str], float]]] = field(default_factory=dict, compare=False, repr=False)
    entropies: dict[str, float] = field(default_factory=dict, compare=False, repr=False)
    predicted: tuple[str, ...] = field(default=(), compare=False, repr=False)
    source: Source | None = field(default=None, compare=False, repr=False)

    def __len__(self) -> int:
        return len(self.tokens)

    def __str__(self) -> str:
        return terminal.draw(view_of(self))

    def _repr_html_(self) -> str:
        return html.fragment(view_of(self))

    def __copy__(self) -> "Sentence":
        """Quicker than the default, or `dataclasses.replace`."""
        copy = object.__new__(Sentence)
        for name in Sentence.__slots__:
            setattr(copy, name, getattr(self, name))
        return copy

    def span(
        self,
        start: int,
        end: int,
        label: str,
        confidence: float | None = None,
        suggestions: tuple[tuple[str, float], ...] = (),
    ) -> Span:
        """A span of these tokens, with its place among the characters if that is known."""
        first, last = (self.offsets[start][0], self.offsets[end - 1][1]) if self.offsets else (None, None)
        return Span(start, end, label, confidence, first, last, suggestions)

    def text_of(self, span: Span) -> str:
        """What a span covers: as it was typed, or else its tokens with spaces between them."""
        if self.text is None or self.offsets is None:
            return " ".join(self.tokens[span.start : span.end])
        first, last = self.offsets[span.start][0], self.offsets[span.end - 1][1]
        return self.text[first - self.text_start : last - self.text_start]

    @property
    def corrected(self) -> str:
        """The text with the layer `correction` applied, and nothing else changed."""
        return self.replacing((span, span.label) for span in self.spans.get(CORRECTION, ()))

    def replacing(self, changes: Iterable[tuple[Span, str]]) -> str:
        """The text, or else the tokens with spaces between them, with other strings for some spans."""
        text, offsets, shift = self.text, self.offsets, self.text_start
        if text is None or offsets is None:
            (text, offsets), shift = join_tokens(self.tokens, " "), 0
        pieces, done = [], 0
        for span, replacement in sorted(changes, key=lambda change: change[0].start):
            pieces += [text[done : offsets[span.start][0] - shift], replacement]
            done = offsets[span.end - 1][1] - shift
        return "".join(pieces) + text[done:]

    @property
    def certainty(self) -> float:
        """The lowest confidence of any predicted tag, arc, span or label, or 1 if there is none."""
        spans = (span.confidence for span in chain(*self.spans.values()))
        values = chain(*self.confidences.values(), (value for value in spans if value is not None))
        return min(values, default=1.0)

    @property
    def layers(self) -> list[str]:
        """The names of all the layers that the sentence has."""
        others = {DEPENDENCIES: self.heads, TREE: self.tree, LABEL: self.label}
        return list({**self.tags, **self.spans, **{n: v for n, v in others.items() if v is not None}})

    @property
    def labels_phrases(self) -> bool:
        """Whether the tree's labels are classes, as in a sentiment treebank, and not syntax."""
        return self.tree is not None and self.tree.label == self.label

    @property
    def place(self) -> str:
        """Words that let a user find the sentence, to open an error message with."""
        if self.source is not None:
            return str(self.source)
        return f"sentence {' '.join(self.tokens[:8])!r}"

    def require(self, layer: str, purpose: str) -> None:
        """Raise a `DataError` unless `layer` is there and fits the tokens. `purpose` follows "which"."""
        if layer not in self.tags and layer not in self.layers:
            raise DataError(
                f"{self.place}: no layer {layer!r}, which {purpose}; {did_you_mean(layer, self.layers)}"
            )
        labels = self.heads if layer == DEPENDENCIES else self.tags.get(layer)
        if labels is not None and len(labels) != len(self.tokens):
            raise DataError(f"{self.place}: {len(self)} tokens, but {len(labels)} labels in layer {layer!r}")


def join_tokens(tokens: list[str], separator: str) -> tuple[str, list[tuple[int, int]]]:
    """A text of the tokens, and their offsets in it."""
    starts = accumulate((len(token) + len(separator) for token in tokens), initial=0)
    offsets = [(start, start + len(token)) for start, token in zip(starts, tokens, strict=False)]
    return separator.join(tokens), offsets


def spaces_before(sentence: Sentence) -> list[str]:
    """What comes before each token: as in the raw text, with any run of white space as one blank."""
    if sentence.text is None or sentence.offsets is None:
        between = [" "] * (len(sentence) - 1)
    else:
        text, shift = sentence.text, sentence.text_start
        between = [text[end - shift : start - shift] for (_, end), (start, _) in pairwise(sentence.offsets)]
    return ["", *(" " if gap.isspace() else gap for gap in between)][: len(sentence)]


def view_of(sentence: Sentence) -> View:
    """What is drawn of a sentence: the layers that were predicted, or else all."""
    shown = set(sentence.predicted).intersection(sentence.layers) or set(sentence.layers)
    tree = sentence.tree if TREE in shown else None
    if tree and sentence.tags.get(PRETERMINALS) == tree.tags:
        shown.discard(PRETERMINALS)
    return View(
        sentence.tokens,
        gaps=spaces_before(sentence),
        tags={name: tags for name, tags in sentence.tags.items() if name in shown},
        spans={name: spans for name, spans in sentence.spans.items() if name in shown},
        arcs=arcs_of(sentence.heads, sentence.relations) if sentence.heads and DEPENDENCIES in shown else [],
        tree=tree_view(tree) if tree else None,
        label=sentence.label if LABEL in shown else None,
        confidence=next(iter(sentence.confidences.get(LABEL, ())), None),
    ).tidied()


DEFAULT_LAYER = "tag"


@dataclass(frozen=True, slots=True)
class FileSource(Source):
    """A source that knows its format."""

    format: ClassVar[str]

    def line_of(self, position: int) -> int:
        """The line that holds a token."""
        return self.line

    @property
    def alias(self) -> str | None:
        """The layer that `tag` is only a second name for."""
        return None


def token_location(sentence: Sentence, position: int) -> str:
    """Like `Sentence.place`, but with the line of one token."""
    source = sentence.source
    if isinstance(source, FileSource) and (line := source.line_of(position)) != source.line:
        return f"{source.name}, line {line}"
    return sentence.place


def checked_sentence(value: object, argument: str) -> Sentence:
    if not isinstance(value, Sentence):
        raise DataError(f"{argument}: expected a Sentence, got {_shown(value)}")
    return value


def checked_sentences(values: object, argument: str) -> Iterator[Sentence]:
    """The argument is checked at once, and its items as they come."""
    if isinstance(values, Sentence):
        raise DataError(f"{argument}: expected sentences, got one sentence; put it in a list")
    if isinstance(values, str | os.PathLike):
        raise DataError(
            f"{argument}: expected sentences, got {values!r}; neuralseq.read gives those of a file"
        )
    if not isinstance(values, Iterable):
        raise DataError(f"{argument}: expected sentences, got {_shown(values)}")
    return (checked_sentence(value, f"{argument}[{index}]") for index, value in enumerate(values))


def _shown(value: object) -> str:
    return f"{type(value).__name__} {reprlib.repr(value)}"


def with_fixed_tags(sentences: Iterable[Sentence], layers: Sequence[str]) -> Iterator[Sentence]:
    """The sentences with the tags that they have in any of `layers` as their `fixed` tags."""
    for sentence in sentences:
        fixed = {layer: sentence.tags[layer] for layer in layers if layer in sentence.tags}
        if sentence.tokens and not fixed:
            raise DataError(
                f"{sentence.place}: there are no tags to keep to; the model can be given "
                f"{', '.join(layers) or 'none'}, and the sentence has {', '.join(sentence.layers) or 'none'}"
            )
        yield replace(sentence, fixed=fixed)
