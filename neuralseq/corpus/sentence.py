"""`Sentence`, the record that readers produce, models fill in, and metrics and writers consume.

A layer is one named kind of annotation of a sentence, such as its part-of-speech tags, its named entities or
its dependency tree.
"""

import os
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import accumulate, chain, pairwise
from typing import Any, ClassVar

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
"""The name of the span layer of spelling errors. Each span's label is the corrected text."""
WORDS = "words"
"""The name of the target of a word segmenter, which learns where words begin and end."""
PRETERMINALS = "pos"
"""The name of the tag layer that repeats the preterminals (parts of speech) of a syntactic tree."""
DEFAULT_LAYER = "tag"
"""The name of the default target layer, which is usually a file's last column."""
BLANKS = " \t\f\v"
"""The characters that separate words. `str.split` would also split at a no-break space, U+0085 and U+2028."""

split_words: Callable[[str], list[str]] = re.compile(f"[^{BLANKS}]+").findall
"""Split a line into words at `BLANKS`."""


@dataclass(frozen=True, slots=True)
class Source:
    """The location from which a sentence was read.

    A format subclasses this to keep whatever it needs to write the sentence back unchanged.

    Attributes:
        name: The name of the file or other input.
        line: The line at which the sentence starts, counted from 1.
    """

    name: str
    line: int

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}"


@dataclass(frozen=True, slots=True)
class FileSource(Source):
    """The location of a sentence in a file of a known format. Each subclass names its `format`."""

    format: ClassVar[str]

    def line_of(self, position: int) -> int:
        """Return the number of the line that holds the token at `position`, counted from 0."""
        return self.line

    @property
    def alias(self) -> str | None:
        """The name of the layer that the layer `tag` duplicates, or None if it duplicates none."""
        return None


@dataclass(slots=True)
class Sentence:
    """A list of tokens with any number of named layers of annotation, such as tags, spans or a tree.

    `print` and a notebook draw it, and `len` gives its number of tokens. Two sentences are equal if their
    fields from `tokens` to `label` are equal. The fields after `label` are keyword-only.

    Attributes:
        tokens: The words and punctuation marks.
        tags: For each tag layer, one tag per token, exactly as the file gave them. Predicted spans are
            written in the BIO scheme.
        spans: For each layer that marks spans, such as named entities, its spans in reading order. A span
            comes before the spans that are nested in it.
        heads: Each token's syntactic head, counted from 1 as in CoNLL-U. The root's head is 0.
        relations: Each token's dependency relation to its head.
        tree: The constituency tree over the tokens.
        label: The class of the whole sentence, such as its sentiment.
        text: The raw text of the sentence, if the input was raw text.
        offsets: Each token's start and end (exclusive) in characters, if there is a `text`. They are counted
            from the start of the whole input, not of `text`.
        text_start: The offset of `text` in the input, which may have held several sentences.
        multiword_tokens: The tokens of the text that stand for several words, such as French `du` for
            `de le`. Each is a span over its words in `tokens`, labelled with the token as it is written.
        document: A name that the sentences of one document share, or None if the document is not known.
        fixed: For some layers, one tag per token that a prediction must keep. The tag `?` lets the model
            choose.
        confidences: For each predicted layer, the model's probability of each token's label.
        k_best: For each predicted tag layer, the k best tag sequences with their probabilities. It is filled
            in only with the decoding option `k_best`.
        entropies: For each predicted tag layer, the entropy over all its tag sequences, in nats. It is filled
            in only with the decoding option `entropy`.
        predicted: The names of the layers that a model wrote.
        source: The location from which the sentence was read. It also keeps the rest of the file's content,
            such as comments, for `write`.

    Example:
        >>> sentence = Sentence(["Ada", "left", "New", "York"], spans={"ner": [Span(2, 4, "LOC")]})
        >>> print(sentence)
        Ada left [New York LOC]
        >>> sentence.layers
        ['ner']
        >>> sentence.text_of(sentence.spans["ner"][0])
        'New York'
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
    multiword_tokens: tuple[Span, ...] = field(default=(), compare=False, repr=False)
    document: str | None = field(default=None, compare=False, repr=False)
    # What `document_context.py` asks a decoder to add to its scores. It is None outside a prediction.
    _label_scores: dict[str, Any] | None = field(default=None, init=False, compare=False, repr=False)

    def __len__(self) -> int:
        return len(self.tokens)

    def __str__(self) -> str:
        return terminal.draw(view_of(self))

    def _repr_html_(self) -> str:
        """Return the drawing that a notebook shows."""
        return html.fragment(view_of(self))

    def __copy__(self) -> "Sentence":
        """Return a shallow copy, faster than the default `copy.copy` or `dataclasses.replace` would."""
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
        """Return a `Span` over this sentence's tokens, with character offsets if the sentence has them.

        The arguments are the attributes of `Span` that have the same names.
        """
        first, last = extent(self.offsets, start, end) if self.offsets else (None, None)
        return Span(start, end, label, confidence, first, last, suggestions)

    def text_of(self, span: Span) -> str:
        """Return the text that `span` covers: the raw text if known, or else its tokens joined by spaces."""
        if self.text is None or self.offsets is None:
            return " ".join(self.tokens[span.start : span.end])
        first, last = extent(self.offsets, span.start, span.end)
        return self.text[first - self.text_start : last - self.text_start]

    @property
    def corrected(self) -> str:
        """The text with the spelling corrections of the layer `correction` applied, and no other change."""
        return self.replacing((span, span.label) for span in self.spans.get(CORRECTION, ()))

    def replacing(self, changes: Iterable[tuple[Span, str]]) -> str:
        """Return the sentence's text with some spans replaced by other strings.

        If there is no raw text, the tokens are joined by spaces.

        Args:
            changes: Pairs of a span and its replacement, in any order. The spans must not overlap.
        """
        text, offsets, shift = self.text, self.offsets, self.text_start
        if text is None or offsets is None:
            (text, offsets), shift = join_tokens(self.tokens, " "), 0
        pieces, done = [], 0
        for span, replacement in sorted(changes, key=lambda change: change[0].start):
            first, last = extent(offsets, span.start, span.end)
            pieces += [text[done : first - shift], replacement]
            done = last - shift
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
        """Whether the tree's labels are classes, as in a sentiment treebank, and not syntactic categories."""
        return self.tree is not None and self.tree.label == self.label

    @property
    def place(self) -> str:
        """The sentence's location for an error message: its file and line, or else its first tokens."""
        if self.source is not None:
            return str(self.source)
        return f"sentence {' '.join(self.tokens[:8])!r}"

    def require(self, layer: str, purpose: str) -> None:
        """Raise a `DataError` if a layer is missing, or if it does not have one label per token.

        Args:
            layer: The name of the layer.
            purpose: Why the layer is needed. It completes the message "no layer 'pos', which ...", as in "the
                model predicts".
        """
        if layer not in self.tags and layer not in self.layers:
            raise DataError(
                f"{self.place}: no layer {layer!r}, which {purpose}; {did_you_mean(layer, self.layers)}"
            )
        rows = (self.heads, self.relations or None) if layer == DEPENDENCIES else (self.tags.get(layer),)
        for row in rows:
            if row is not None and len(row) != len(self.tokens):
                raise DataError(f"{self.place}: {len(self)} tokens, but {len(row)} labels in layer {layer!r}")


def extent(offsets: Sequence[tuple[int, int]], start: int, end: int) -> tuple[int, int]:
    """Return the character offsets of the tokens from `start` to `end`, given the `offsets` of each token.

    An empty range is placed at the start of the next token, or at the end of the last one.
    """
    if start < end:
        return offsets[start][0], offsets[end - 1][1]
    position = offsets[start][0] if start < len(offsets) else offsets[-1][1] if offsets else 0
    return position, position


def join_tokens(tokens: list[str], separator: str) -> tuple[str, list[tuple[int, int]]]:
    """Join `tokens` with `separator`, and return the text and each token's (start, end) offsets in it."""
    starts = accumulate((len(token) + len(separator) for token in tokens), initial=0)
    offsets = [(start, start + len(token)) for start, token in zip(starts, tokens, strict=False)]
    return separator.join(tokens), offsets


def spaces_before(sentence: Sentence) -> list[str]:
    """Return the text between each token and the previous one, with "" for the first token.

    A run of whitespace becomes one space. Without raw text, every gap is one space.
    """
    if sentence.text is None or sentence.offsets is None:
        between = [" "] * (len(sentence) - 1)
    else:
        text, shift = sentence.text, sentence.text_start
        between = [text[end - shift : start - shift] for (_, end), (start, _) in pairwise(sentence.offsets)]
    return ["", *(" " if gap.isspace() else gap for gap in between)][: len(sentence)]


def view_of(sentence: Sentence) -> View:
    """Return the `View` that draws a sentence: its predicted layers if it has any, or else all its layers."""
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


def token_location(sentence: Sentence, position: int) -> str:
    """Return the file and line of the token at `position`, or `Sentence.place` if they are not known."""
    source = sentence.source
    if isinstance(source, FileSource) and (line := source.line_of(position)) != source.line:
        return f"{source.name}, line {line}"
    return sentence.place


def checked_sentence(value: object, argument: str) -> Sentence:
    """Return `value` if it is a `Sentence`, or else raise a `DataError` that names `argument`."""
    if not isinstance(value, Sentence):
        raise DataError(f"{argument}: expected a Sentence, got {_describe_value(value)}")
    return value


def checked_sentences(values: object, argument: str) -> Iterator[Sentence]:
    """Iterate over a caller's sentences, and raise a `DataError` for anything that is not a `Sentence`.

    Args:
        values: What the caller passed. A single sentence, a path or a non-iterable is refused at once. The
            items are checked lazily.
        argument: The name of the caller's argument, for the error message.
    """
    if isinstance(values, Sentence):
        raise DataError(f"{argument}: expected sentences, got one sentence; put it in a list")
    if isinstance(values, str | os.PathLike):
        raise DataError(
            f"{argument}: expected sentences, got {values!r}; neuralseq.read gives those of a file"
        )
    if not isinstance(values, Iterable):
        raise DataError(f"{argument}: expected sentences, got {_describe_value(values)}")
    return (checked_sentence(value, f"{argument}[{index}]") for index, value in enumerate(values))


def _describe_value(value: object) -> str:
    """Return a value's type and a shortened `repr` of it, for an error message."""
    return f"{type(value).__name__} {reprlib.repr(value)}"


def with_fixed_tags(sentences: Iterable[Sentence], layers: Sequence[str]) -> Iterator[Sentence]:
    """Yield copies of the sentences whose own tags are set as `fixed`, so that a prediction keeps them.

    Args:
        sentences: The input. A non-empty sentence that has none of `layers` raises a `DataError`.
        layers: The tag layers in which the model accepts fixed tags.
    """
    for sentence in sentences:
        fixed = {layer: sentence.tags[layer] for layer in layers if layer in sentence.tags}
        if sentence.tokens and not fixed:
            raise DataError(
                f"{sentence.place}: there are no tags to keep to; layers that the model can take as fixed: "
                f"{', '.join(layers) or 'none'}; layers in the input: {', '.join(sentence.layers) or 'none'}"
            )
        yield replace(sentence, fixed=fixed)
