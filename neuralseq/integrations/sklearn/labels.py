"""The conversion between the labels of `y` and the tags that a model learns and predicts."""

from collections.abc import Iterable, Sequence
from typing import Any

from neuralseq.corpus.notation import STANDARD, detect_notation, standard_tags
from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import DataError
from neuralseq.integrations.sklearn.utils import flatten

Label = str | int


class Labels:
    """The form that the training labels have: their type and, if they mark spans, their scheme and notation.

    A model's tag is always a string, and a tag that marks a span is in the standard notation, as in `B-PER`.

    Args:
        rows: The labels of each training sequence. There must be at least one label.
        may_mark_spans: Whether to read labels such as `B-PER` as spans. Otherwise all are plain labels.

    Attributes:
        scheme: The tag scheme of the labels, or None if they are plain.
    """

    def __init__(self, rows: Sequence[Sequence[Any]], *, may_mark_spans: bool) -> None:
        labels = flatten(rows)
        self._type = str if isinstance(labels[0], str) else int
        self.scheme, self._notation = None, STANDARD
        tags = self.encode(rows, "y")
        self._labels: dict[str, Label] = dict(zip(flatten(tags), labels, strict=True))
        if may_mark_spans:
            self.scheme = layer_scheme([Sentence([], {DEFAULT_LAYER: row}) for row in tags], DEFAULT_LAYER)
        if self.scheme is not None:
            self._notation = detect_notation(flatten(tags), allows_bare=False) or STANDARD

    def encode(self, rows: Sequence[Sequence[Any]], name: str) -> list[list[str]]:
        """Return the tags for each sequence's labels, after checking their type. Errors call them `name`."""
        for index, row in enumerate(rows):
            for position, label in enumerate(row):
                if not isinstance(label, self._type):
                    raise DataError(
                        f"expected the labels to be all strings or all integers, "
                        f"but {name}[{index}][{position}] is {label!r:.80}"
                    )
        tags = [list(map(str, row)) for row in rows]
        return tags if self._notation == STANDARD else [list(standard_tags(row)) for row in tags]

    def decode(self, tags: Iterable[str]) -> list[Label]:
        """Return the label of each tag. Tags that mark spans must be in the labels' own scheme."""
        written = tags if self._notation == STANDARD else map(self._notation.write, tags)
        return [self._labels.get(tag, tag) for tag in written]

    def predicted(self, sentence: Sentence) -> list[Label]:
        """Return the labels that a model has predicted for `sentence`."""
        if self.scheme is None:
            return self.decode(sentence.tags[DEFAULT_LAYER])
        return self.decode(self.scheme.write(sentence.spans[DEFAULT_LAYER], len(sentence)))
