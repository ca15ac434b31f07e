"""From a path to sentences: its lines, the choice of a format, and that format's reader."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from neuralseq.corpus.formats.base import Document, Notes
from neuralseq.corpus.formats.known import format_named, format_to_read
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.lines import input_name, read_lines
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.spans import add_spans
from neuralseq.corpus.splitting import BlankSplitter, Splitter
from neuralseq.errors import ConfigError, DataError, choices

WayToSplit = Literal["spaces", "words", "sentences"]
WAYS_TO_SPLIT: tuple[WayToSplit, ...] = get_args(WayToSplit)


@dataclass(frozen=True, kw_only=True)
class Reader:
    """The options of `neuralseq.read`, and two by which a command tells it what a model's input is like.

    Attributes:
        usual_columns: Lists of names. Without `columns` or a header, the first that is as wide as the file
            is used.
        expects_text: Take what could be prose for prose, such as lines with tabs, as a speller should.
    """

    format: str | None = None
    encoding: str | None = None
    columns: Sequence[str] | None = None
    split: WayToSplit | None = None
    splitter: Splitter | None = None
    limits: Limits | None = None
    usual_columns: Sequence[Sequence[str]] = ()
    expects_text: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.columns, str):
            raise ConfigError(f"columns: expected a list such as ['word', 'tag'], got {self.columns!r}")
        if not isinstance(self.limits, Limits | None):
            raise ConfigError(f"limits: expected a neuralseq.Limits, got {self.limits!r}")
        if self.split is not None and self.split not in WAYS_TO_SPLIT:
            raise ConfigError(
                f"unknown way to split {self.split!r}; {choices(str(self.split), WAYS_TO_SPLIT)}"
            )
        if self.split == "sentences" and self.format not in (None, "text"):
            raise ConfigError(
                f"only plain text can be split into sentences, and the format is {self.format!r}"
            )

    def read(self, path: str | os.PathLike[str]) -> list[Sentence]:
        sentences = list(self.stream(path))
        if not any(sentences):
            raise DataError(f"{input_name(os.fspath(path))} is empty: it holds no sentences")
        add_spans(sentences)
        return sentences

    def stream(self, path: str | os.PathLike[str]) -> Iterator[Sentence]:
        path = os.fspath(path)
        document = Document(
            input_name(path),
            read_lines(path, self.encoding, self.limits),
            self.columns,
            self.usual_columns,
            splitter=self._splitter(),
            is_running_text=self.split == "sentences",
            limits=self.limits,
        )
        name = "text" if document.is_running_text else self.format
        chosen = format_named(name) if name else format_to_read(document, expects_text=self.expects_text)
        notes = Notes()
        if self.columns is not None and not chosen.has_columns:
            notes.add(document.name, f"the names of columns are ignored in the {chosen.name} format")
        yield from document.within_limits(chosen.read(document, notes))
        notes.log()

    def _splitter(self) -> Splitter | None:
        if self.split is None:
            return self.splitter
        return BlankSplitter() if self.split == "spaces" else self.splitter or Splitter()
