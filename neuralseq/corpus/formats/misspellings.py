"""Lists of misspellings. Each is read as a sentence of its own, with the layer `correction`.

A line is `teh<TAB>the`, `teh->the`, `the: teh hte`, or just `teh`, which is for the last line like `$the` if
there was one.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import starmap
from typing import ClassVar

from neuralseq.corpus.formats.base import BLANKS, Document, FileSource, Fit, Format, Notes, split_words
from neuralseq.corpus.formats.column_layout import infer_layout, sample_blocks
from neuralseq.corpus.formats.csv_layout import TITLE_LINES, split_cells
from neuralseq.corpus.formats.layers import not_empty, note_loss
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import CORRECTION, Sentence, joined

_COUNT = re.compile(r"(?:\*|[ \t]+)(\d+)$")
_COUNT_DIGITS = 4
_WRONG = re.compile(r"(wrong|typo|error|misspel\w+|typed|incorrect)s?", re.IGNORECASE)
_RIGHT = re.compile(r"(right|correct\w*|meant|target|word)s?", re.IGNORECASE)
_NOT_IN_WORDS = re.compile(r"[\d!?,;:()]")
_JUDGED_LINES = 200


@dataclass(frozen=True, slots=True)
class MisspellingSource(FileSource):
    format: ClassVar[str] = "misspellings"


def recognise(head: list[str]) -> Fit:
    """Two columns with no heading are never certain, as they could hold lemmas or old spellings."""
    head = head[:_JUDGED_LINES]
    try:
        pairs = [(wrong, right) for _, wrong, right, _ in _entries(Document("", head))]
    except ValueError:
        return Fit.NO
    if not pairs or sum(starmap(_are_alike, pairs)) < 0.8 * len(pairs):
        return Fit.NO
    lines = [line for line in head if line.strip(BLANKS) and not line.startswith("# ")]
    if _heading(head)[0] or "->" in lines[0] or lines[0].startswith("$"):
        return Fit.CERTAIN
    if len(pairs) == 1:
        return Fit.NO
    if all(":" in line for line in lines):
        return Fit.CERTAIN
    has_sentences = len(sample_blocks(head)) > 1
    is_lemmas = 2 * sum(starmap(_is_inflected, pairs)) > len(pairs) or infer_layout(head).header
    if has_sentences or is_lemmas or 10 * sum(wrong == right for wrong, right in pairs) > len(pairs):
        return Fit.NO
    could_be_prose = all(" " in line and "\t" not in line for line in lines) and len(pairs) < 10
    return Fit.POSSIBLE if could_be_prose else Fit.LIKELY


def _are_alike(wrong: str, right: str) -> bool:
    is_tag = right.isupper() and not wrong.isupper()
    if wrong == right or is_tag or _NOT_IN_WORDS.search(right):
        return False
    return SequenceMatcher(None, wrong[:40].lower(), right[:40].lower()).ratio() >= 0.5


def _is_inflected(word: str, lemma: str) -> bool:
    return len(word) > len(lemma) and word.startswith(lemma[:-1]) and word[-1] != lemma[-1]


def read(document: Document, notes: Notes) -> Iterator[Sentence]:
    for number, wrong, right, count in _entries(document):
        tokens = split_words(wrong)
        text, offsets = joined(tokens, " ")
        for _ in range(count):
            source = MisspellingSource(document.name, number)
            sentence = Sentence(list(tokens), text=text, offsets=list(offsets), source=source)
            sentence.spans[CORRECTION] = [sentence.span(0, len(tokens), right)]
            yield sentence


def _heading(head: list[str]) -> tuple[int, bool]:
    """The number of the line that names the two sides, or 0, and whether the right word is first."""
    for number, line in enumerate(head[:TITLE_LINES], 1):
        first, second, *_ = *_cells(line), "", ""
        if _WRONG.fullmatch(first) and _RIGHT.fullmatch(second):
            return number, False
        if _RIGHT.fullmatch(first) and _WRONG.fullmatch(second):
            return number, True
    return 0, False


def _entries(document: Document) -> Iterator[tuple[int, str, str, int]]:
    """The line, what was typed, what was meant, and how often."""
    (start, right_is_first), word = _heading(document.sample), None
    for number, line in document:
        line = line.strip(BLANKS + "\ufeff")
        if number <= start or not line.strip(',;"') or line.startswith(("# ", "sep=")):
            continue
        if line.startswith("$") and "\t" not in line:
            word = line[1:]
            continue
        wrongs, right = ([line], word) if word else _sides(line, right_is_first)
        for wrong in wrongs:
            count = found[1] if (found := _COUNT.search(wrong[-80:])) else "1"
            typed = wrong.removesuffix(found[0]) if found else wrong
            typed, meant = (side.replace("_", " ").strip(BLANKS) for side in (typed, right))
            if not (typed and meant) or "\t" in typed + meant or len(split_words(typed)) > 4:
                raise document.error(
                    number, f"expected a misspelling and the word that was meant, found {line[:80]!r}"
                )
            if len(count) > _COUNT_DIGITS:
                raise document.error(number, f"the count {count} is over 9,999; scale the counts down")
            yield number, typed, meant, int(count)


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;," if mark in line), None)
    return [cell for cell in split_cells(line, delimiter) if cell] if delimiter else split_words(line)


def _sides(line: str, right_is_first: bool) -> tuple[list[str], str]:
    """What was typed, each perhaps with `*count`, and what was meant."""
    if "->" in line:
        wrong, _, rights = line.partition("->")
        return [wrong], rights.partition(",")[0]
    right, colon, wrongs = line.partition(":")
    if colon and "\t" not in right:
        return split_words(wrongs.replace(",", " ")) or [""], right
    cells = _cells(line) or [""]
    count = f"*{cells.pop()}" if len(cells) > 1 and cells[-1].isdecimal() else "*1"
    wrong, *rest = reversed(cells) if right_is_first else cells
    return [wrong + count], "\t".join(rest) or UNKNOWN


def write(sentences: Iterable[Sentence], notes: Notes) -> Iterator[str]:
    for _, sentence in not_empty(sentences, notes, "misspellings"):
        note_loss(sentence, set(sentence.layers) - {CORRECTION}, notes, "misspellings")
        typed = sentence.text or " ".join(sentence.tokens)
        yield "\t".join(" ".join(split_words(side)) for side in (typed, sentence.corrected)) + "\n"


FORMAT = Format("misspellings", (), recognise, read, write)
