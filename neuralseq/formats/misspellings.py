"""Lists of misspellings. Each is read as a sentence of its own, with the layer `correction`.

A line is `teh<TAB>the`, `teh->the`, `the: teh hte`, or just `teh`, which is for the last line like `$the` if
there was one.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import starmap
from typing import ClassVar, NamedTuple

from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import CORRECTION, FileSource, Sentence, join_tokens
from neuralseq.errors import DataError
from neuralseq.formats.base import BLANKS, Document, Format, FormatMatch, WarningCollector, split_words
from neuralseq.formats.column_layout import infer_layout, sample_blocks
from neuralseq.formats.csv_layout import TITLE_LINES, split_cells
from neuralseq.formats.writing import not_empty, note_loss

_COUNT = re.compile(r"(?:\*|[ \t]+)(\d+)$")
_COUNT_DIGITS = 4
_HEADINGS = [
    re.compile(f"({names})s?", re.IGNORECASE)
    for names in (
        r"wrong|typo|error|misspel\w+|typed|incorrect",
        r"right|correct\w*|meant|target|word",
        "count|freq(uency)?",
    )
]
_NOT_IN_WORDS = re.compile(r"[\d!?,;:()]")
_JUDGED_LINES = 200


@dataclass(frozen=True, slots=True)
class MisspellingSource(FileSource):
    format: ClassVar[str] = "misspellings"


def recognise(head: list[str]) -> FormatMatch:
    """Two columns with no heading are never certain, as they could hold lemmas or old spellings."""
    head = head[:_JUDGED_LINES]
    pairs: list[tuple[str, str]] = []
    has_heading = _heading(head) is not None
    try:
        for _, wrong, right, _ in _entries(Document("", head)):
            pairs.append((wrong, right))
    except DataError:
        if not has_heading:
            return FormatMatch.NO
    if not pairs or sum(starmap(_are_alike, pairs)) < (0.5 if has_heading else 0.8) * len(pairs):
        return FormatMatch.NO
    lines = [line for line in head if line.strip(BLANKS) and not line.startswith("# ")]
    if has_heading or "->" in lines[0] or lines[0].startswith("$"):
        return FormatMatch.CERTAIN
    if len(pairs) == 1:
        return FormatMatch.NO
    if all(":" in line for line in lines):
        return FormatMatch.CERTAIN
    has_sentences = len(sample_blocks(head)) > 1
    is_lemmas = 2 * sum(starmap(_is_inflected, pairs)) > len(pairs) or infer_layout(head).header
    if has_sentences or is_lemmas or 10 * sum(wrong == right for wrong, right in pairs) > len(pairs):
        return FormatMatch.NO
    could_be_prose = all(" " in line and "\t" not in line for line in lines) and len(pairs) < 10
    return FormatMatch.POSSIBLE if could_be_prose else FormatMatch.LIKELY


def _are_alike(wrong: str, right: str) -> bool:
    is_tag = (right.isupper() and not wrong.isupper()) or (len(wrong) == 1 and len(right) > 2)
    if wrong == right or is_tag or _NOT_IN_WORDS.search(right):
        return False
    return SequenceMatcher(None, wrong[:40].lower(), right[:40].lower()).ratio() >= 0.5


def _is_inflected(word: str, lemma: str) -> bool:
    return len(word) > len(lemma) and word.startswith(lemma[:-1]) and word[-1] != lemma[-1]


def read(document: Document, notes: WarningCollector) -> Iterator[Sentence]:
    for number, wrong, right, count in _entries(document):
        tokens = split_words(wrong)
        text, offsets = join_tokens(tokens, " ")
        for _ in range(count):
            source = MisspellingSource(document.name, number)
            sentence = Sentence(list(tokens), text=text, offsets=list(offsets), source=source)
            sentence.spans[CORRECTION] = [sentence.span(0, len(tokens), right)]
            yield sentence


class _Heading(NamedTuple):
    """The line that names the columns, and the places of the wrong word, the right one and any count."""

    line: int
    delimiter: str
    columns: list[int]

    def cells(self, line: str) -> list[str]:
        cells = split_cells(line, self.delimiter) if self.delimiter != " " else split_words(line)
        return [cells[n] if n < len(cells) else "" for n in self.columns]


def _heading(head: list[str]) -> _Heading | None:
    for number, line in enumerate(head[:TITLE_LINES], 1):
        delimiter = _delimiter(line) or " "
        names = split_cells(line, delimiter) if delimiter != " " else split_words(line)
        wrong, right, count = ([n for n, x in enumerate(names) if h.fullmatch(x)][:1] for h in _HEADINGS)
        if wrong and right and (delimiter != " " or len(names) == len(wrong + right + count)):
            return _Heading(number, delimiter, wrong + right + count)
    return None


def _entries(document: Document) -> Iterator[tuple[int, str, str, int]]:
    """The line, what was typed, what was meant, and how often."""
    heading, word = _heading(document.sample), None
    for number, row in document:
        line = row.strip(BLANKS + "\ufeff")
        if (heading and number <= heading.line) or not line.strip(',;"') or line.startswith(("# ", "sep=")):
            continue
        if line.startswith("$") and "\t" not in line and not heading:
            word = line[1:]
            continue
        if heading:
            wrong, right, *counts = heading.cells(row)
            wrongs, right = [f"{wrong}*{_count(''.join(counts), document, number)}"], right or UNKNOWN
        else:
            wrongs, right = ([line], word) if word else _sides(line)
        for wrong in wrongs:
            count = found[1] if (found := _COUNT.search(wrong[-400:])) else "1"
            typed = wrong.removesuffix(found[0]) if found else wrong
            typed, meant = (side.replace("_", " ").strip(BLANKS) for side in (typed, right))
            if not (typed and meant) or "\t" in typed + meant or len(split_words(typed)) > 4:
                raise document.error(
                    number, f"expected a misspelling and the word that was meant, found {line[:80]!r}"
                )
            if len(count) > _COUNT_DIGITS:
                raise document.error(number, f"the count {count} is over 9,999; scale the counts down")
            yield number, typed, meant, int(count)


def _count(cell: str, document: Document, line: int) -> int:
    """A spreadsheet may write 2 as `2.0`."""
    with suppress(ValueError):
        if (count := float(cell or 1)) >= 0 and count.is_integer():
            return int(count)
    raise document.error(line, f"the count {cell[:80]!r} is no whole number")


def _delimiter(line: str) -> str | None:
    return next((mark for mark in "\t;," if mark in line), None)


def _sides(line: str) -> tuple[list[str], str]:
    """What was typed, each perhaps with `*count`, and what was meant."""
    if "->" in line:
        wrong, _, rights = line.partition("->")
        return [wrong], rights.partition(",")[0]
    right, colon, wrongs = line.partition(":")
    if colon and "\t" not in right:
        return split_words(wrongs.replace(",", " ")) or [""], right
    delimiter = _delimiter(line)
    cells = list(filter(None, split_cells(line, delimiter) if delimiter else split_words(line))) or [""]
    count = f"*{cells.pop()}" if len(cells) > 1 and cells[-1].isdecimal() else "*1"
    wrong, *rest = cells
    return [wrong + count], "\t".join(rest) or UNKNOWN


def write(sentences: Iterable[Sentence], notes: WarningCollector) -> Iterator[str]:
    for _, sentence in not_empty(sentences, notes, "misspellings"):
        note_loss(sentence, set(sentence.layers) - {CORRECTION}, notes, "misspellings")
        pairs = [(sentence.text_of(span), span.label) for span in sentence.spans.get(CORRECTION, ())]
        if isinstance(sentence.source, MisspellingSource):
            pairs = [(sentence.text or " ".join(sentence.tokens), sentence.corrected)]
        elif sum(span.end - span.start for span in sentence.spans.get(CORRECTION, ())) < len(sentence):
            notes.add(sentence.place, "only the errors are written, and not the words around them")
        for pair in pairs:
            yield "\t".join(" ".join(side.split()) for side in pair) + "\n"


FORMAT = Format("misspellings", (), recognise, read, write)
