"""Lists of misspellings. Each is read as a sentence of its own, with the layer `correction`.

A line is `teh<TAB>the`, `teh->the`, `the: teh hte`, or just `teh`, which is for the last line like `$the` if
there was one.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import ClassVar

from neuralseq.corpus.formats.base import BLANKS, Document, FileSource, Fit, Format, Notes, split_words
from neuralseq.corpus.formats.layers import not_empty, note_loss
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import CORRECTION, Sentence, joined

_COUNT = re.compile(r"[*\t](\d{1,4})$")
_HEADING = re.compile(
    r"(wrong|typo|error|misspel\w+|typed|incorrect)s?\W+(right|correct\w*|meant|target|word)s?", re.I
)


@dataclass(frozen=True, slots=True)
class MisspellingSource(FileSource):
    format: ClassVar[str] = "misspellings"


def recognise(head: list[str]) -> Fit:
    """Only by the two sides being spelt alike can this be told from a chat log or a file of lemmas."""
    try:
        pairs = [(wrong, right) for _, wrong, right in _entries(Document("", head[:200]))]
    except ValueError:
        return Fit.NO
    alike = sum(
        a != b and SequenceMatcher(None, a[:40].lower(), b[:40].lower()).ratio() >= 0.5 for a, b in pairs
    )
    return Fit.CERTAIN if pairs and alike >= 0.8 * len(pairs) else Fit.NO


def read(document: Document, notes: Notes) -> Iterator[Sentence]:
    for number, wrong, right in _entries(document):
        tokens = split_words(wrong)
        text, offsets = joined(tokens, " ")
        sentence = Sentence(
            tokens, text=text, offsets=offsets, source=MisspellingSource(document.name, number)
        )
        sentence.spans[CORRECTION] = [sentence.span(0, len(tokens), right)]
        yield sentence


def _entries(document: Document) -> Iterator[tuple[int, str, str]]:
    heading = None
    for number, line in document:
        line = line.strip(BLANKS + "\ufeff")
        if not line or line.startswith("# ") or (number == 1 and _HEADING.fullmatch(line)):
            continue
        if line.startswith("$"):
            heading = line[1:]
            continue
        wrongs, right = ([line], heading) if heading else _sides(line)
        for wrong in wrongs:
            count = _COUNT.search(wrong)
            sides = (side.replace("_", " ").strip(BLANKS) for side in (_COUNT.sub("", wrong), right))
            wrong, meant = sides
            if not (wrong and meant) or "\t" in meant or len(split_words(wrong)) > 4:
                raise document.error(
                    number, f"expected a misspelling and the word that was meant, found {line[:80]!r}"
                )
            yield from [(number, wrong, meant)] * (int(count[1]) if count else 1)


def _sides(line: str) -> tuple[list[str], str]:
    """What was typed, each perhaps with `*count`, and what was meant."""
    if "->" in line:
        wrong, _, rights = line.partition("->")
        return [wrong], rights.partition(",")[0]
    if ":" in line:
        right, _, wrongs = line.partition(":")
        return split_words(wrongs.replace(",", " ")) or [""], right
    separator = next((mark for mark in "\t;," if mark in line), " +")
    wrong, *rest = (field.strip('" ') for field in re.split(separator, line))
    count = f"*{rest.pop()}" if rest and rest[-1].isdecimal() else ""
    return [wrong + count], "\t".join(rest) or UNKNOWN


def write(sentences: Iterable[Sentence], notes: Notes) -> Iterator[str]:
    for _, sentence in not_empty(sentences, notes, "misspellings"):
        note_loss(sentence, set(sentence.layers) - {CORRECTION}, notes, "misspellings")
        typed = sentence.text or " ".join(sentence.tokens)
        yield "\t".join(" ".join(split_words(side)) for side in (typed, sentence.corrected)) + "\n"


FORMAT = Format("misspellings", (), recognise, read, write)
