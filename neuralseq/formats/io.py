"""`read`, `stream` and `write`: the entry points for corpus files in any format."""

import gzip
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal, get_args

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, checked_sentences
from neuralseq.corpus.span_layers import add_spans
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.files import atomic_write, expand_home
from neuralseq.formats.base import OFFSET_UNITS, Format, InputFile, OffsetUnit, WarningCollector
from neuralseq.formats.lines import STANDARD_STREAM, setting
from neuralseq.formats.paths import Paths, describe, list_inputs
from neuralseq.formats.pictures import for_standard_output
from neuralseq.formats.registry import format_named, format_to_read, format_to_write
from neuralseq.formats.writing import check_lengths
from neuralseq.tokenizer.splitter import Splitter, WhitespaceSplitter

WayToSplit = Literal["spaces", "words", "sentences"]
WAYS_TO_SPLIT: tuple[WayToSplit, ...] = get_args(WayToSplit)


@dataclass(frozen=True, kw_only=True)
class Reader:
    """A set of options for reading corpus files.

    The options from `format` to `offsets` are the arguments of `neuralseq.read`. Commands set the other two,
    to describe the input that a model expects.

    Attributes:
        usual_columns: Lists of column names that a model was trained with. If there is neither `columns` nor
            a header, the first list with one name for each column of the file is used.
        expects_text: Whether to read an ambiguous file, such as lines with tabs, as plain text. A spelling
            corrector needs this.
    """

    format: str | None = None
    encoding: str | None = None
    columns: Sequence[str] | None = None
    split: WayToSplit | None = None
    splitter: Splitter | None = None
    limits: Limits | None = None
    plain_labels: bool = False
    offsets: OffsetUnit | None = None
    usual_columns: Sequence[Sequence[str]] = ()
    expects_text: bool = False

    def __post_init__(self) -> None:
        """Raise a `ConfigError` if an option is unknown, of the wrong type or at odds with another."""
        if isinstance(self.columns, str):
            raise ConfigError(f"columns: expected a list such as ['word', 'tag'], got {self.columns!r}")
        if not isinstance(self.limits, Limits | None):
            raise ConfigError(f"limits: expected a neuralseq.Limits, got {self.limits!r}")
        if self.split is not None and self.split not in WAYS_TO_SPLIT:
            raise ConfigError(
                f"unknown way to split {self.split!r}; {did_you_mean(str(self.split), WAYS_TO_SPLIT)}"
            )
        if self.offsets is not None and self.offsets not in OFFSET_UNITS:
            raise ConfigError(
                f"unknown unit of offsets {self.offsets!r}; {did_you_mean(str(self.offsets), OFFSET_UNITS)}"
            )
        if self.split == "sentences" and self.format not in (None, "text"):
            raise ConfigError(
                f"only plain text can be split into sentences, and the format is {self.format!r}"
            )

    def read(self, path: Paths) -> list[Sentence]:
        """Return all the sentences of the files at `path`, with the spans that their tags mark."""
        sentences = list(self.stream(path))
        if not any(sentences):
            raise DataError(f"{describe(path)} is empty: it holds no sentences")
        add_spans(sentences)
        return sentences

    def stream(self, path: Paths) -> Iterator[Sentence]:
        """Yield the sentences of the files at `path` one at a time, and log any warnings at the end.

        If there are several files, a sentence that names no document gets its file as its document.
        """
        options = InputFile(
            "",
            (),
            self.columns,
            self.usual_columns,
            splitter=self._splitter(),
            is_running_text=self.split == "sentences",
            limits=self.limits,
            encoding=self.encoding,
            plain_labels=self.plain_labels,
            offsets=self.offsets,
        )
        name = "text" if options.is_running_text else self.format
        inputs, warnings = list_inputs(path, name), WarningCollector()
        first_format = None
        for entry in inputs:
            file = options.open(entry.path)
            chosen = format_named(name) if name else entry.format
            chosen = chosen or format_to_read(file, expects_text=self.expects_text)
            if self.columns is not None and not chosen.has_columns:
                warnings.add(file.name, f"the names of columns are ignored in the {chosen.name} format")
            if self.split and chosen.has_columns and name is None and self.columns is None:
                hint = f"if it is plain text, give {setting('format', 'text')}"
                warnings.add(file.name, f"this file is read as {chosen.name}, so it is not split; {hint}")
            if chosen.name != (first_format := first_format or chosen.name):
                warnings.add(
                    file.name, f"this file is read as {chosen.name}, but the first as {first_format}"
                )
            sentence = None
            for sentence in file.within_limits(chosen.read(file, warnings)):
                if len(inputs) > 1 and sentence.document is None:
                    sentence.document = file.name
                yield sentence
            if sentence is None and len(inputs) > 1:
                warnings.add(file.name, "this file holds no sentences")
        warnings.log()

    def _splitter(self) -> Splitter | None:
        """Return the tokenizer that `split` and `splitter` ask for, or None for the format's default."""
        if self.split is None:
            return self.splitter
        return WhitespaceSplitter() if self.split == "spaces" else self.splitter or Splitter()


def read(
    path: Paths,
    *,
    format: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    split: WayToSplit | None = None,
    splitter: Splitter | None = None,
    limits: Limits | None = None,
    plain_labels: bool = False,
    offsets: OffsetUnit | None = None,
) -> list[Sentence]:
    """Read all the sentences of a file, with the spans that their tags mark.

    A file that is empty or cannot be read raises a `NeuralseqError` with the file, line and cause.

    Args:
        path: A file, gzipped or not, or "-" for standard input. A folder, a glob pattern or a list of
            paths gives the sentences of all its files.
        format: The name of a format, such as "columns", "conllu", "jsonl", "trees", "csv", "brat" or "text".
            By default it is recognised from the content and the extension.
        encoding: The character encoding. By default it is UTF-8, or the one that a byte-order mark names. If
            the file is not UTF-8, its encoding is guessed with a warning.
        columns: Names for the columns of a column or CSV file: `word` is the token, and `_` skips a column.
            By default a header names them. Without a header, the token is first and the layer `tag` is last.
        split: How to split plain text. With "spaces", each line is a sentence that is already tokenised. With
            "words", each line is a sentence to tokenise. With "sentences", the file is running text, whatever
            it looks like. The default is "words" if there is a `splitter`, and otherwise "spaces".
        splitter: The tokenizer for plain text, and for JSON records that have no tokens.
        limits: The longest line, token and sentence, and the deepest nesting, that are accepted.
        plain_labels: Whether labels without a prefix, such as `PER` beside a frequent `O`, are plain labels
            instead of IO spans.
        offsets: What the character offsets of spans count: "code_points", as in Python, or "utf16", as in
            JavaScript. The two differ after an emoji. By default the unit is detected.
    """
    reader = Reader(
        format=format,
        encoding=encoding,
        columns=columns,
        split=split,
        splitter=splitter,
        limits=limits,
        plain_labels=plain_labels,
        offsets=offsets,
    )
    return reader.read(path)


def stream(
    path: Paths,
    *,
    format: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    split: WayToSplit | None = None,
    splitter: Splitter | None = None,
    limits: Limits | None = None,
    plain_labels: bool = False,
    offsets: OffsetUnit | None = None,
) -> Iterator[Sentence]:
    """Yield the sentences of a file one at a time, in constant memory.

    The arguments are the same as those of `read`. There are two differences: tags are not converted to spans,
    because that needs the whole file, and an empty file is not an error.
    """
    reader = Reader(
        format=format,
        encoding=encoding,
        columns=columns,
        split=split,
        splitter=splitter,
        limits=limits,
        plain_labels=plain_labels,
        offsets=offsets,
    )
    return reader.stream(path)


def write(sentences: Iterable[Sentence], path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write sentences to a file in UTF-8, one at a time.

    The write is atomic: an existing file is replaced only when the new one is complete. Sentences that are
    written in the format they were read in keep the rest of their input, such as comments and extra columns.
    A layer that the format cannot hold is left out with a warning.

    Args:
        sentences: Any iterable of sentences.
        path: A file, gzipped if its name ends in `.gz`, or "-" for standard output. The format "brat"
            needs a folder, or a file that ends in `.ann`.
        format: The name of a format that is written, or "html", "svg" or "pretty" for a picture. By default
            it is the format of the extension, or else the format that the first sentence was read in.
    """
    sentences = map(check_lengths, checked_sentences(sentences, "sentences"))
    path = expand_home(path)
    chosen = format_named(format) if format else None
    if chosen is None:
        first, sentences = _first_with_tokens(sentences)
        chosen = format_to_write(path, first)
    warnings = WarningCollector()
    try:
        _write(sentences, path, chosen, warnings)
    except UnicodeEncodeError as error:
        context = error.object[max(0, error.start - 20) : error.end + 20]
        raise DataError(f"{context!r} cannot be written as UTF-8: {error.reason}") from None
    warnings.log()


def _write(sentences: Iterable[Sentence], path: str, format: Format, warnings: WarningCollector) -> None:
    """Write sentences to standard output, to a file, or to the several files that the format needs."""
    if format.write_files:
        if path == STANDARD_STREAM:
            raise ConfigError(f"the {format.name} format is written as several files; name the output")
        for file, text in format.write_files(sentences, Path(path), warnings).items():
            _write_file([text], str(file))
        return
    write_text = (for_standard_output(format) if path == STANDARD_STREAM else format).write
    if write_text is None:
        raise ConfigError(f"the {format.name} format is read but not written; choose another, such as jsonl")
    if path == STANDARD_STREAM:
        if format.signatures:
            raise ConfigError(f"the {format.name} format is binary; name a file to write")
        _write_stdout(write_text(sentences, warnings))
    elif Path(path).is_dir():
        raise DataError(f"{path} is a folder; name a file to write")
    else:
        _write_file(write_text(sentences, warnings), path)


def _first_with_tokens(sentences: Iterator[Sentence]) -> tuple[Sentence | None, Iterator[Sentence]]:
    """Return the first sentence that has tokens, and an iterator that still yields all the sentences.

    Empty sentences are skipped because they say nothing about the layers of the rest. If all are empty, the
    last one is returned, and if there are no sentences, None.
    """
    seen = []
    for sentence in sentences:
        seen.append(sentence)
        if sentence.tokens:
            break
    return seen[-1] if seen else None, chain(seen, sentences)


def _write_stdout(pieces: Iterable[str]) -> None:
    """Write text to standard output as UTF-8, whatever the encoding of the terminal."""
    if not hasattr(sys.stdout, "buffer"):  # As in a notebook.
        sys.stdout.writelines(pieces)
        return
    sys.stdout.flush()
    sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
    sys.stdout.buffer.flush()


def _write_file(pieces: Iterable[str | bytes], path: str) -> None:
    """Write bytes, or text as UTF-8, to `path` atomically, with gzip if the name ends in `.gz`."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(stack.enter_context(atomic_write(path)).open("wb"))
        except OSError as error:
            raise DataError(f"{path} cannot be written: {error.strerror or error}") from None
        encoded = (piece.encode() if isinstance(piece, str) else piece for piece in pieces)
        if path.lower().endswith(".gz"):
            # With no name or time in its header, the same sentences give the same bytes.
            stack.enter_context(gzip.GzipFile("", "wb", fileobj=file, mtime=0)).writelines(encoded)
        else:
            file.writelines(encoded)
