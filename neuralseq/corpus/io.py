"""Reading and writing corpora in any of the formats."""

import gzip
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Literal, get_args

from neuralseq.corpus.formats import FORMATS, format_named, format_to_read, format_to_write
from neuralseq.corpus.formats.base import Document, Notes
from neuralseq.corpus.formats.layers import check_lengths
from neuralseq.corpus.formats.pictures import for_standard_output
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.lines import STANDARD_STREAM, input_name, read_lines
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.spans import add_spans
from neuralseq.corpus.splitting import BlankSplitter, Splitter
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.files import atomic

__all__ = ["FORMATS", "SPLITS", "add_spans", "read", "stream", "write"]

Split = Literal["spaces", "words", "sentences"]
SPLITS: tuple[Split, ...] = get_args(Split)


def stream(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    usual_columns: Sequence[Sequence[str]] = (),
    split: Split | None = None,
    splitter: Splitter | None = None,
    expects_text: bool = False,
    limits: Limits | None = None,
) -> Iterator[Sentence]:
    """The sentences of a file, one at a time. Tags are not turned into spans, which takes the whole file.

    Args:
        path: A file, gzipped or not, or "-" for standard input.
        format: A name in `FORMATS`. By default it is recognised from the content and the extension.
        encoding: By default UTF-8, or what a byte-order mark says, or else a guess with a warning.
        columns: Names for the columns of a column or CSV file: `word` is the token and `_` skips one.
        usual_columns: Lists of such names. Without `columns` or a header, the first that is as wide as
            the file is used.
        split: What to find in plain text. With "spaces" a line is a sentence that is already tokenised,
            with "words" a line is a sentence, and "sentences" is for running text, whatever the file looks
            like. The default is "words" if there is a `splitter`, and otherwise "spaces".
        splitter: What finds the words of plain text, and of JSON records that have no tokens.
        expects_text: Take what could be prose for prose, such as lines with tabs, as a speller should.
        limits: The longest line, token and sentence, and the deepest nesting, that are read.
    """
    path = os.fspath(path)
    if split == "sentences":
        if format not in (None, "text"):
            raise ConfigError(f"only plain text can be split into sentences, and the format is {format!r}")
        format = "text"
    document = Document(
        input_name(path),
        read_lines(path, encoding, limits),
        columns,
        usual_columns,
        splitter=_splitter_for(split, splitter),
        is_running_text=split == "sentences",
        limits=limits,
    )
    chosen = format_named(format) if format else format_to_read(document, expects_text=expects_text)
    notes = Notes()
    if columns is not None and not chosen.has_columns:
        notes.add(document.name, f"the names of columns are ignored in the {chosen.name} format")
    yield from document.within_limits(chosen.read(document, notes))
    notes.log()


def _splitter_for(split: Split | None, given: Splitter | None) -> Splitter | None:
    if split is None:
        return given
    if split not in SPLITS:
        raise ConfigError(f"unknown way to split {split!r}; {choices(split, SPLITS)}")
    return BlankSplitter() if split == "spaces" else given or Splitter()


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    usual_columns: Sequence[Sequence[str]] = (),
    split: Split | None = None,
    splitter: Splitter | None = None,
    expects_text: bool = False,
    limits: Limits | None = None,
) -> list[Sentence]:
    """All the sentences of a file, with the spans that their tags mark. The arguments are `stream`'s."""
    sentences = list(
        stream(
            path,
            format=format,
            encoding=encoding,
            columns=columns,
            usual_columns=usual_columns,
            split=split,
            splitter=splitter,
            expects_text=expects_text,
            limits=limits,
        )
    )
    if not any(sentences):
        raise DataError(f"{input_name(os.fspath(path))} is empty: it holds no sentences")
    add_spans(sentences)
    return sentences


def write(sentences: Iterable[Sentence], path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write sentences as they come, in UTF-8. A file is replaced only once it is complete.

    Args:
        path: A file, gzipped if its name ends in `.gz`, or "-" for standard output.
        format: A name in `FORMATS`. By default, the one that the extension names, or else the one that
            the first sentence was read in.
    """
    path = os.fspath(path)
    if path != STANDARD_STREAM and Path(path).is_dir():
        raise DataError(f"{path} is a folder; name a file to write")
    chosen = format_named(format) if format else None
    sentences = map(check_lengths, sentences)
    if chosen is None:
        first, sentences = _first_with_tokens(sentences)
        chosen = format_to_write(path, first)
    notes = Notes()
    chosen = for_standard_output(chosen) if path == STANDARD_STREAM else chosen
    pieces = chosen.write(sentences, notes)
    try:
        if path == STANDARD_STREAM:
            _write_stdout(pieces)
        else:
            _write_file(pieces, path)
    except UnicodeEncodeError as error:
        context = error.object[max(0, error.start - 20) : error.end + 20]
        raise DataError(f"{context!r} cannot be written as UTF-8: {error.reason}") from None
    notes.log()


def _first_with_tokens(sentences: Iterator[Sentence]) -> tuple[Sentence | None, Iterator[Sentence]]:
    """An empty line at the start of a text says nothing about the layers that the rest will have."""
    seen = []
    for sentence in sentences:
        seen.append(sentence)
        if sentence.tokens:
            break
    return seen[-1] if seen else None, chain(seen, sentences)


def _write_stdout(pieces: Iterable[str]) -> None:
    if not hasattr(sys.stdout, "buffer"):  # As in a notebook.
        sys.stdout.writelines(pieces)
        return
    sys.stdout.flush()
    sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
    sys.stdout.buffer.flush()


def _write_file(pieces: Iterable[str], path: str) -> None:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(stack.enter_context(atomic(path)).open("wb"))
        except OSError as error:
            raise DataError(f"{path} cannot be written: {error.strerror or error}") from None
        encoded = (piece.encode() for piece in pieces)
        if path.lower().endswith(".gz"):
            # With no name or time in its header, the same sentences give the same bytes.
            stack.enter_context(gzip.GzipFile("", "wb", fileobj=file, mtime=0)).writelines(encoded)
        else:
            file.writelines(encoded)
