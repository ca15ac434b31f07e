"""Reading and writing corpora in any of the formats."""

import gzip
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from neuralseq.corpus.arguments import each_sentence
from neuralseq.corpus.formats.base import Notes
from neuralseq.corpus.formats.known import format_named, format_to_write
from neuralseq.corpus.formats.layers import check_lengths
from neuralseq.corpus.formats.pictures import for_standard_output
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.lines import STANDARD_STREAM
from neuralseq.corpus.reader import Reader, WayToSplit
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.splitting import Splitter
from neuralseq.errors import DataError
from neuralseq.files import atomic


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    split: WayToSplit | None = None,
    splitter: Splitter | None = None,
    limits: Limits | None = None,
) -> list[Sentence]:
    """All the sentences of a file, with the spans that their tags mark.

    A file that is empty or cannot be read raises a `NeuralseqError` with the file, line and cause.

    Args:
        path: A file, gzipped or not, or "-" for standard input.
        format: "columns", "conllu", "jsonl", "trees", "csv", "slash", "misspellings", "marked_errors" or
            "text". By default it is recognised from the content and the extension.
        encoding: By default UTF-8, or what a byte-order mark says, or else a guess with a warning.
        columns: Names for the columns of a column or CSV file: `word` is the token and `_` skips one. By
            default a header names them, or else the word is first and the layer `tag` is last.
        split: What to find in plain text. With "spaces" a line is a sentence that is already tokenised,
            with "words" a line is a sentence, and "sentences" is for running text, whatever the file looks
            like. The default is "words" if there is a `splitter`, and otherwise "spaces".
        splitter: What finds the words of plain text, and of JSON records that have no tokens.
        limits: The longest line, token and sentence, and the deepest nesting, that are read.
    """
    reader = Reader(
        format=format, encoding=encoding, columns=columns, split=split, splitter=splitter, limits=limits
    )
    return reader.read(path)


def stream(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    split: WayToSplit | None = None,
    splitter: Splitter | None = None,
    limits: Limits | None = None,
) -> Iterator[Sentence]:
    """As `read`, but one sentence at a time and in constant memory.

    Tags are not turned into spans, which takes the whole file, and an empty file is no error.
    """
    reader = Reader(
        format=format, encoding=encoding, columns=columns, split=split, splitter=splitter, limits=limits
    )
    return reader.stream(path)


def write(sentences: Iterable[Sentence], path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write sentences as they come, in UTF-8. A file is replaced only once it is complete.

    Sentences that were read keep what else their file held, if they are written in its format. A layer that
    the format cannot hold is left out with a warning.

    Args:
        path: A file, gzipped if its name ends in `.gz`, or "-" for standard output.
        format: One of `read`'s, or "html", "svg" or "pretty" for a picture. By default, the one that the
            extension names, or else the one that the first sentence was read in.
    """
    sentences = map(check_lengths, each_sentence(sentences, "sentences"))
    path = os.fspath(path)
    if path != STANDARD_STREAM and Path(path).is_dir():
        raise DataError(f"{path} is a folder; name a file to write")
    chosen = format_named(format) if format else None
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
