"""What a file format provides, and what it is given."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, token_location
from neuralseq.errors import DataError
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

HEAD, RELATION = "head", "deprel"
"""The names of the columns that hold a dependency tree."""
BLANKS = " \t\f\v"
"""What separates words. `str.split` would also split at a no-break space, U+0085 and U+2028."""

split_words: Callable[[str], list[str]] = re.compile(f"[^{BLANKS}]+").findall

_HEAD_LINES = 2000
_HEAD_CHARACTERS = 1 << 18
_SAMPLED_CHARACTERS = 1 << 16
# What a reader may take without giving a sentence: one full line, a row for each token, and a batch ahead.
_ROW_CHARACTERS = 100
_LOOK_AHEAD = 1 << 21
_LINE_COST = 16  # So that blank lines count for something too.


def is_number(text: str) -> bool:
    """Whether it could be an index or a head. `int` refuses thousands of digits."""
    return text.isdecimal() and len(text) < 20


class Document:
    """Lines to be read once, of which the first few can be looked at beforehand.

    Attributes:
        splitter: What finds the words of raw text. Without one, each format has its own default.
        is_running_text: Whether the sentences have to be found too.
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
    ) -> None:
        self.name = name
        self.columns = columns
        self.usual_columns = usual_columns
        self.splitter = splitter
        self.is_running_text = is_running_text
        self.limits = limits or Limits()
        self._taken = 0
        self._lines = iter(lines)
        self._head: list[str] = []

    @property
    def head(self) -> list[str]:
        """A bounded number of lines from the start."""
        if not self._head:
            size = 0
            for line in self._lines:
                self._head.append(line)
                size += len(line)
                if len(self._head) >= _HEAD_LINES or size >= _HEAD_CHARACTERS:
                    break
        return self._head

    @property
    def sample(self) -> list[str]:
        """The head with its long lines cut short, to judge a format and its layout by."""
        return [line[:_SAMPLED_CHARACTERS] for line in self.head]

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """Each line with its number. Whatever a reader holds back, no more than a bounded size piles up."""
        most = self.limits.line + self.limits.sentence * _ROW_CHARACTERS + _LOOK_AHEAD
        for numbered in self.separate_lines():
            self._taken += len(numbered[1]) + _LINE_COST
            if self._taken > most:
                hint = "the lines up to here end no sentence, so they count as one"
                raise self.error(numbered[0], self.limits.excess("line", hint))
            yield numbered

    def separate_lines(self) -> Iterator[tuple[int, str]]:
        """The same, for a reader that holds none back."""
        return enumerate(chain(self._head, self._lines), 1)

    def within_limits(self, sentences: Iterable[Sentence]) -> Iterator[Sentence]:
        """The sentences that a reader makes of these lines, each checked."""
        for sentence in sentences:
            self._taken = 0
            yield self.limits.check(sentence, token_location)

    def endless_sentence(self, line: int, missing: str) -> DataError:
        return self.error(line, self.limits.excess("sentence", f"is {missing} missing?"))

    def error(self, line: int, cause: str) -> DataError:
        return DataError(f"{self.name}, line {line}: {cause}")


class WarningCollector:
    """Warnings that may recur on every line. Each is logged once, with its first place and a count."""

    def __init__(self) -> None:
        self._places: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, place: str, message: str) -> None:
        self._places.setdefault(message, place)
        self._counts[message] += 1

    def log(self) -> None:
        for message, count in self._counts.items():
            more = f" (and {count - 1:,} more like it)" if count > 1 else ""
            logger.warning("%s: %s%s", self._places[message], message, more)


def offsets_fit(sentence: Sentence) -> bool:
    """Whether there are offsets, and they still lead to the tokens, which a caller may have changed."""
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


class FormatMatch(IntEnum):
    """How strongly the start of a file suggests a format. Only a certain fit is acted on in silence."""

    NO = 0
    POSSIBLE = 1
    LIKELY = 2
    CERTAIN = 3


@dataclass(frozen=True)
class Format:
    """A row of the table of formats.

    Attributes:
        extensions: Those that mean this format and no other.
        recognise: Judges the first lines of a file.
        write: Yields the text of the file, piece by piece.
        has_columns: Whether `Document.columns` means anything to the reader.
    """

    name: str
    extensions: tuple[str, ...]
    recognise: Callable[[list[str]], FormatMatch]
    read: Callable[[Document, WarningCollector], Iterator[Sentence]]
    write: Callable[[Iterable[Sentence], WarningCollector], Iterator[str]]
    has_columns: bool = False
