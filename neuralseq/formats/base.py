"""The interface of a file format: `Format`, the input file that it reads, and the warnings that it gives."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import chain
from pathlib import Path
from typing import Literal, get_args

from neuralseq.corpus.dependencies import forest_error, several_roots
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, token_location
from neuralseq.errors import DataError, NeuralseqError
from neuralseq.formats.lines import STANDARD_STREAM, input_name, read_chunks, read_lines
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

HEAD, RELATION = "head", "deprel"
"""The names of the columns that hold a dependency tree."""

OffsetUnit = Literal["code_points", "utf16"]
OFFSET_UNITS: tuple[OffsetUnit, ...] = get_args(OffsetUnit)

_FIRST_LINES = 2000
_FIRST_CHARACTERS = 1 << 18
_SAMPLE_LINE_LENGTH = 1 << 16
# Before it yields a sentence, a reader may consume one line of the maximum length, `_ROW_CHARACTERS` for
# each token of the longest sentence allowed, and `_LOOK_AHEAD` characters to fill a batch.
_ROW_CHARACTERS = 100
_LOOK_AHEAD = 1 << 21
_LINE_COST = 16  # Added to the length of each line, so that endless blank lines reach the limit too.


def is_number(text: str) -> bool:
    """Return whether `text` could be a token index or a head: digits, and few enough for `int` to parse."""
    return text.isdecimal() and len(text) < 20


def first_few(items: Sequence[str], shown: int = 5) -> list[str]:
    """Return the first `shown` items for a message, and an item such as "and 3 more" for the rest."""
    return [*items[:shown], f"and {len(items) - shown:,} more"] if len(items) > shown else list(items)


class InputFile:
    """The lines of an input file, and the options for reading it.

    The lines can be iterated only once, because they may come from a pipe. `first_lines` and `sample` show
    the start of the file without consuming it.

    Args:
        name: The name of the file in messages.
        lines: The decoded lines, without line ends.
        columns: The names that the user gave to the columns of a column or CSV file.
        usual_columns: Lists of column names that a model was trained with. If there is neither `columns` nor
            a header, the first list with one name for each column of the file is used.
        splitter: The tokenizer for raw text. Without one, each format has its own default.
        is_running_text: Whether the text must be split into sentences too, instead of having one a line.
        limits: The size limits of lines, tokens, sentences and nesting. None means the defaults.
        path: Where the file is, or None for standard input and for lines that come from no file.
        encoding: The character encoding that the user named.
        plain_labels: Whether labels without a prefix stay plain labels, even beside a frequent `O`.
        offsets: The unit of character offsets that the user named. None means that it is detected.
    """

    def __init__(
        self,
        name: str,
        lines: Iterable[str],
        columns: Sequence[str] | None = None,
        usual_columns: Sequence[Sequence[str]] = (),
        *,
        splitter: Splitter | None = None,
        is_running_text: bool = False,
        limits: Limits | None = None,
        path: Path | None = None,
        encoding: str | None = None,
        plain_labels: bool = False,
        offsets: OffsetUnit | None = None,
    ) -> None:
        self.name = name
        self.columns = columns
        self.usual_columns = usual_columns
        self.splitter = splitter
        self.is_running_text = is_running_text
        self.limits = limits or Limits()
        self.path = path
        self.encoding = encoding
        self.plain_labels = plain_labels
        self.offsets = offsets
        self._pending = 0  # Characters consumed since the last sentence.
        self._lines = iter(lines)
        self._first_lines: list[str] = []

    def open(self, path: str | os.PathLike[str]) -> "InputFile":
        """Return another file, such as a companion of this one, to be read with the same options.

        The size check of `__iter__` counts on `within_limits`, which sees only the main file. So iterate over
        a companion with `numbered_lines`.
        """
        path = os.fspath(path)
        return InputFile(
            input_name(path),
            read_lines(path, self.encoding, self.limits),
            self.columns,
            self.usual_columns,
            splitter=self.splitter,
            is_running_text=self.is_running_text,
            limits=self.limits,
            path=None if path == STANDARD_STREAM else Path(path),
            encoding=self.encoding,
            plain_labels=self.plain_labels,
            offsets=self.offsets,
        )

    def chunks(self) -> Iterator[bytes]:
        """Yield the bytes of the file, without gzip compression. A binary format uses these, and no lines."""
        return read_chunks(STANDARD_STREAM if self.path is None else str(self.path))

    @property
    def first_lines(self) -> list[str]:
        """The start of the file: up to 2,000 lines, or fewer if they are long. Use it before iterating."""
        if not self._first_lines:
            size = 0
            for line in self._lines:
                self._first_lines.append(line)
                size += len(line)
                if len(self._first_lines) >= _FIRST_LINES or size >= _FIRST_CHARACTERS:
                    break
        return self._first_lines

    @property
    def sample(self) -> list[str]:
        """The first lines with very long ones truncated, for recognising the format and its layout."""
        return [line[:_SAMPLE_LINE_LENGTH] for line in self.first_lines]

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its number, counted from 1.

        A `DataError` is raised if too much text passes without `within_limits` seeing a sentence. This bounds
        the memory of a reader that collects lines until a sentence ends.
        """
        allowed = self.limits.line + self.limits.sentence * _ROW_CHARACTERS + _LOOK_AHEAD
        for numbered in self.numbered_lines():
            self._pending += len(numbered[1]) + _LINE_COST
            if self._pending > allowed:
                hint = "no sentence ends in the lines up to here, so they count as one line"
                raise self.error(numbered[0], self.limits.excess("line", hint))
            yield numbered

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its number and with no check of size, for a reader that collects no lines."""
        return enumerate(chain(self._first_lines, self._lines), 1)

    def within_limits(self, sentences: Iterable[Sentence]) -> Iterator[Sentence]:
        """Yield the sentences that a reader makes from this file, checking each against the limits."""
        for sentence in sentences:
            self._pending = 0
            yield self.limits.check(sentence, token_location)

    def sentence_too_long_error(self, line: int, missing: str) -> DataError:
        """Return the error for a sentence that starts on `line` and has too many tokens.

        `missing` names the sentence separator that the file probably lacks.
        """
        return self.error(line, self.limits.excess("sentence", f"is {missing} missing?"))

    def place(self, line: int) -> str:
        """Return the location of a line in messages, such as "train.txt, line 3"."""
        return f"{self.name}, line {line}"

    def error(self, line: int, cause: str) -> DataError:
        """Return a `DataError` whose message gives the file, the line number and the cause."""
        return DataError(f"{self.place(line)}: {cause}")

    def contents(self, kind: str) -> bytes:
        """Return all the bytes of a binary file that cannot be read in pieces. An error calls it `kind`."""
        data = bytearray()
        for chunk in self.chunks():
            data += chunk
            if len(data) > 10 * self.limits.line + (1 << 20):
                raise self.limits.error("line", self.name, f"{kind} may be ten times as large")
        return bytes(data)

    @contextmanager
    def damage_reported(self, kind: str) -> Iterator[None]:
        """Turn any failure of a library that parses this file, as a `kind` of file, into a `DataError`."""
        try:
            yield
        except NeuralseqError:
            raise
        except Exception as error:  # openpyxl and spaCy have no class for such errors.
            cause = " ".join(str(error.__cause__ or error).split())[:200] or type(error).__name__
            raise DataError(f"{self.name} is cut short or damaged, or is no {kind} ({cause})") from None


class WarningCollector:
    """Collects warnings that may recur on every line, so that each distinct message is logged once."""

    def __init__(self) -> None:
        self._locations: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, location: str, message: str) -> None:
        """Record one occurrence of `message` at `location`, such as "train.txt, line 3"."""
        self._locations.setdefault(message, location)
        self._counts[message] += 1

    def log(self) -> None:
        """Log each distinct message with its first location and the number of further occurrences."""
        for message, count in self._counts.items():
            more = f" (and {count - 1:,} more like it)" if count > 1 else ""
            logger.warning("%s: %s%s", self._locations[message], message, more)


def check_heads(heads: Sequence[int], location: str, warnings: WarningCollector, sent_id: str = "") -> None:
    """Raise a `DataError` if the heads have a cycle or are out of range, and warn of several roots.

    `location` is the sentence's file and line, and `sent_id` is its name in the file, if it has one.
    """
    if problem := forest_error(heads):
        raise DataError(f"{location}: {f'in sentence {sent_id}, ' if sent_id else ''}{problem}")
    if several_roots(heads):
        warnings.add(
            f"{location}, sentence {sent_id}" if sent_id else location,
            "there are several roots; they are scored as they are, but a parser learns and predicts one root",
        )


def offsets_match(sentence: Sentence) -> bool:
    """Return whether the sentence has character offsets that still select its tokens from its text.

    They may not, because a caller can change the tokens after reading.
    """
    text, offsets, shift = sentence.text, sentence.offsets, sentence.text_start
    if text is None or offsets is None or len(offsets) != len(sentence):
        return False
    return all(
        shift <= start <= end <= shift + len(text)
        # The words of a multiword token may share its range.
        and (
            text[start - shift : end - shift] == token
            or offsets[max(0, n - 1) : n + 2].count((start, end)) > 1
        )
        for n, (token, (start, end)) in enumerate(zip(sentence.tokens, offsets, strict=True))
    )


def without_stale_text(sentence: Sentence) -> Sentence:
    """Return the sentence, or a copy without its text and offsets if they no longer match its tokens."""
    if sentence.offsets is None or offsets_match(sentence):
        return sentence
    return replace(sentence, text=None, offsets=None)


class FormatMatch(IntEnum):
    """How strongly the first lines of a file suggest a format. Only `CERTAIN` is used without a warning."""

    NO = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3


@dataclass(frozen=True)
class Format:
    """A file format: the functions that recognise, read and write it. `registry.FORMATS` lists them all.

    Attributes:
        name: The name by which users choose the format.
        extensions: The file extensions that mean this format and no other.
        recognise: Takes the first lines of a file, and returns how well they match the format.
        read: Yields the sentences of a file, and adds any warnings to the collector.
        write: Yields the text of a file piece by piece, and adds any warnings to the collector. It is None
            for a format that is only read.
        has_columns: Whether the reader uses the column names that the user gives.
        signatures: For a binary format, the bytes with which its files can start. A file that starts so is
            never decoded: the reader uses `InputFile.path` or `InputFile.chunks`.
        bundle: For a format that keeps its data in several files. It takes the path of any file, and returns
            the files that belong together with it, or nothing if the file is not of this format. The reader
            gets the first of them, and opens its companions with `InputFile.open`. In a folder, each such
            bundle is read once.
        write_files: For a format that is written as several files. It takes the sentences, the path that the
            user named and the collector, and returns the text of each file.
    """

    name: str
    extensions: tuple[str, ...]
    recognise: Callable[[list[str]], FormatMatch]
    read: Callable[[InputFile, WarningCollector], Iterator[Sentence]]
    write: Callable[[Iterable[Sentence], WarningCollector], Iterator[str]] | None = None
    has_columns: bool = False
    signatures: tuple[bytes, ...] = ()
    bundle: Callable[[Path], Sequence[Path]] | None = None
    write_files: Callable[[Iterable[Sentence], Path, WarningCollector], dict[Path, str]] | None = None
