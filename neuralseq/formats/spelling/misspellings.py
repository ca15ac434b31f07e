"""The `misspellings` format: lists of misspelt words with their corrections.

Each misspelling is read as a sentence of its own, with the layer `correction`. A line is `teh<TAB>the`,
`teh->the`, `the: teh hte` or just `teh`. The correction of a lone word comes from the latest line like
`$the`, and is unknown if there is no such line.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import starmap
from typing import ClassVar, NamedTuple

from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import BLANKS, CORRECTION, FileSource, Sentence, join_tokens, split_words
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, without_stale_text
from neuralseq.formats.tables.cells import MAX_TITLE_LINES, split_cells
from neuralseq.formats.tables.layout import infer_layout, sample_blocks
from neuralseq.formats.writing import nonempty, warn_dropped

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
_SAMPLE_LINES = 200


@dataclass(frozen=True, slots=True)
class MisspellingSource(FileSource):
    """The location of an entry in a list of misspellings."""

    format: ClassVar[str] = "misspellings"


def recognise(sample: list[str]) -> FormatMatch:
    """Rate how much the lines look like pairs of similarly spelt words.

    Two columns without a header are never a certain match, because they could hold lemmas or old spellings.
    """
    sample = sample[:_SAMPLE_LINES]
    pairs: list[tuple[str, str]] = []
    header = _find_header(sample)
    try:
        for _, wrong, right, _ in _entries(InputFile("", sample)):
            pairs.append((wrong, right))
    except DataError:
        if header is None:
            return FormatMatch.NO
        if not pairs and len(header.columns) == 3:  # Three headings are enough. The reader names the fault.
            return FormatMatch.CERTAIN
    if not pairs or sum(starmap(_are_alike, pairs)) < (0.5 if header else 0.8) * len(pairs):
        return FormatMatch.NO
    lines = [line for line in sample if line.strip(BLANKS) and not line.startswith("# ")]
    if header or "->" in lines[0] or lines[0].startswith("$"):
        return FormatMatch.CERTAIN
    if len(pairs) == 1:
        return FormatMatch.NO
    if all(":" in line for line in lines):
        return FormatMatch.CERTAIN
    has_sentences = len(sample_blocks(sample)) > 1
    is_lemmas = 2 * sum(starmap(_is_inflected, pairs)) > len(pairs) or infer_layout(sample).header
    if has_sentences or is_lemmas or 10 * sum(wrong == right for wrong, right in pairs) > len(pairs):
        return FormatMatch.NO
    could_be_prose = all(" " in line and "\t" not in line for line in lines) and len(pairs) < 10
    return FormatMatch.POSSIBLE if could_be_prose else FormatMatch.LIKELY


def _are_alike(wrong: str, right: str) -> bool:
    """Return whether `wrong` could be a misspelling of `right`, which must be similar and not a tag."""
    is_tag = (right.isupper() and not wrong.isupper()) or (len(wrong) == 1 and len(right) > 2)
    if wrong == right or is_tag or _NOT_IN_WORDS.search(right):
        return False
    return SequenceMatcher(None, wrong[:40].lower(), right[:40].lower()).ratio() >= 0.5


def _is_inflected(word: str, lemma: str) -> bool:
    """Return whether `word` looks like `lemma` with an inflectional suffix."""
    return len(word) > len(lemma) and word.startswith(lemma[:-1]) and word[-1] != lemma[-1]


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence for each misspelling, repeated as many times as its count says."""
    for number, wrong, right, count in _entries(file):
        tokens = split_words(wrong)
        text, offsets = join_tokens(tokens, " ")
        for _ in range(count):
            source = MisspellingSource(file.name, number)
            sentence = Sentence(list(tokens), text=text, offsets=list(offsets), source=source)
            sentence.spans[CORRECTION] = [sentence.span(0, len(tokens), right)]
            yield sentence


class _Header(NamedTuple):
    """The header row of a list of misspellings.

    Attributes:
        line: Its line number, counted from 1.
        delimiter: The character between cells.
        columns: The indices of the columns of the misspelling, the correction and, if there is one, the
            count.
    """

    line: int
    delimiter: str
    columns: list[int]

    def cells(self, line: str) -> list[str]:
        """Return the cells of a line in the order of `columns`, with "" for a missing cell."""
        cells = split_cells(line, self.delimiter)
        return [cells[n] if n < len(cells) else "" for n in self.columns]


def _find_header(sample: list[str]) -> _Header | None:
    """Return the header row, such as `wrong,right`, or None if the first lines have none."""
    for number, line in enumerate(sample[:MAX_TITLE_LINES], 1):
        delimiter = _delimiter(line)
        names = split_cells(line, delimiter)
        wrong, right, count = ([n for n, x in enumerate(names) if h.fullmatch(x)][:1] for h in _HEADINGS)
        if wrong and right and (delimiter != " " or len(names) == len(wrong + right + count)):
            return _Header(number, delimiter, wrong + right + count)
    return None


def _entries(file: InputFile) -> Iterator[tuple[int, str, str, int]]:
    """Yield the line number, the misspelling, the correction and the count of each entry."""
    header, word = _find_header(file.sample), None
    for number, row in file:
        line = row.strip(BLANKS + "\ufeff")
        if (header and number <= header.line) or not line.strip(',;"') or line.startswith(("# ", "sep=")):
            continue
        if line.startswith("$") and "\t" not in line and not header:
            word = line[1:]
            continue
        if header:
            wrong, right, *counts = header.cells(row)
            wrongs, right = [f"{wrong}*{_parse_count(''.join(counts), file, number)}"], right or UNKNOWN
        else:
            wrongs, right = ([line], word) if word else _split_entry(line)
        for wrong in wrongs:
            count = found[1] if (found := _COUNT.search(wrong[-400:])) else "1"
            typed = wrong.removesuffix(found[0]) if found else wrong
            typed, intended = (side.replace("_", " ").strip(BLANKS) for side in (typed, right))
            if not (typed and intended) or "\t" in typed + intended or len(split_words(typed)) > 4:
                raise file.error(number, f"expected a misspelling and its correction, found {line[:80]!r}")
            if len(count) > _COUNT_DIGITS:
                raise file.error(number, f"the count {count} is over 9,999; scale the counts down")
            yield number, typed, intended, int(count)


def _parse_count(cell: str, file: InputFile, line: int) -> int:
    """Parse a cell as a whole number. An empty cell means 1, and a spreadsheet may write 2 as `2.0`."""
    with suppress(ValueError):
        if (count := float(cell or 1)) >= 0 and count.is_integer():
            return int(count)
    raise file.error(line, f"the count {cell[:80]!r} is not a whole number")


def _delimiter(line: str) -> str:
    """Return the first of tab, semicolon and comma that occurs in the line, or else a space."""
    return next((mark for mark in "\t;," if mark in line), " ")


def _split_entry(line: str) -> tuple[list[str], str]:
    """Split a line into its misspellings, each of which may end in `*count`, and their correction."""
    if "->" in line:
        wrong, _, rights = line.partition("->")
        return [wrong], rights.partition(",")[0]
    right, colon, wrongs = line.partition(":")
    if colon and "\t" not in right:
        return split_words(wrongs.replace(",", " ")) or [""], right
    cells = list(filter(None, split_cells(line, _delimiter(line)))) or [""]
    count = f"*{cells.pop()}" if len(cells) > 1 and cells[-1].isdecimal() else "*1"
    wrong, *rest = cells
    return [wrong + count], "\t".join(rest) or UNKNOWN


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield a line `misspelling<TAB>correction` for each error in the sentences."""
    for _, sentence in nonempty(map(without_stale_text, sentences), warnings, "misspellings"):
        others = [name for name in sentence.layers if name != CORRECTION]
        warn_dropped(sentence, others, warnings, "misspellings")
        pairs = [(sentence.text_of(span), span.label) for span in sentence.spans.get(CORRECTION, ())]
        if isinstance(sentence.source, MisspellingSource):
            pairs = [(sentence.text or " ".join(sentence.tokens), sentence.corrected)]
        elif sum(span.end - span.start for span in sentence.spans.get(CORRECTION, ())) < len(sentence):
            warnings.add(sentence.place, "only the errors are written, and not the words around them")
        for pair in pairs:
            wrong, right = (" ".join(side.split()) for side in pair)
            line = f"{wrong}\t{right}"
            if not _reads_back(line, wrong, right):
                message = "an entry will not read back from the misspellings format; jsonl can hold it"
                warnings.add(f"{sentence.place}, {line!r:.80}", message)
            yield line + "\n"


def _reads_back(line: str, wrong: str, right: str) -> bool:
    """Return whether `line` is read as this one pair. A number could be a count, and `_` is a space."""
    try:
        return [entry[1:] for entry in _entries(InputFile("", [line]))] == [(wrong, right, 1)]
    except DataError:
        return False


FORMAT = Format("misspellings", (), recognise, read, write)
