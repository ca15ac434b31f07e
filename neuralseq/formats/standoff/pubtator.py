"""The `pubtator` format: the title and abstract of each article, and then one line for each mention."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import ClassVar

from neuralseq.corpus.sentence import DEFAULT_LAYER, FileSource, Sentence, Source
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, is_number
from neuralseq.formats.standoff.aligner import Aligner
from neuralseq.formats.standoff.spans import MarkedText, RawSpan, span_error

_PASSAGE = re.compile(r"([^\s|]+)\|(\w+)\|(.*)", re.DOTALL)


@dataclass(frozen=True, slots=True)
class PubtatorSource(FileSource):
    """The location of a sentence in a PubTator file."""

    format: ClassVar[str] = "pubtator"


@dataclass
class _Article:
    """The passages of one article, each with the number of its line, and the mentions in them."""

    name: str
    passages: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    mentions: list[RawSpan] = field(default_factory=list)


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the lines start with a title, followed by more of the same article."""
    first, second, *_ = [*filter(str.strip, sample[:20]), "", ""]
    title = _PASSAGE.match(first.strip())
    if not title or title[2] != "t":
        return FormatMatch.NO
    is_continued = second.strip().startswith((f"{title[1]}|a|", f"{title[1]}\t"))
    return FormatMatch.CERTAIN if is_continued or title[1].isdecimal() else FormatMatch.NO


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of each article, with its identifier as their document."""
    aligner = Aligner(file, warnings)
    for article in _articles(file, warnings):
        yield from _sentences(article, file.name, aligner)


def _sentences(article: _Article, name: str, aligner: Aligner) -> Iterator[Sentence]:
    """Yield the sentences of an article in the file `name`. Offsets count one character between passages."""
    passages = article.passages
    text = "\n".join(passages)
    if any(span_error(raw, text) for raw in article.mentions):  # An editor may have left spaces at line ends.
        passages = [passage.rstrip() for passage in passages]
    starts = list(accumulate((len(passage) + 1 for passage in passages), initial=0))
    text, source = "\n".join(passages), Source(name, article.lines[0])
    marked = MarkedText(text, {DEFAULT_LAYER: article.mentions}, source)
    for sentence in aligner.sentences(
        marked, lambda at: PubtatorSource(name, article.lines[bisect_right(starts, at) - 1])
    ):
        sentence.document = article.name
        yield sentence


def _articles(file: InputFile, warnings: WarningCollector) -> Iterator[_Article]:
    """Yield each article. It ends at the next title, with or without a blank line before that."""
    article = None
    for number, line in file:
        cells = [cell.strip() for cell in line.split("\t")]
        if passage := _PASSAGE.fullmatch(line.lstrip()):
            if article is None or passage[1] != article.name or passage[2] == "t":
                if article:
                    yield article
                article = _Article(passage[1])
            article.passages.append(passage[3])
            article.lines.append(number)
        elif not any(cells):
            continue
        elif article is None or cells[0] != article.name or len(cells) < 3:
            raise file.error(
                number, f"expected ID|t|title, or a line about the article above, found {line!r:.80}"
            )
        elif not cells[1].lstrip("-").isdecimal():
            warnings.add(file.place(number), "a relation between concepts is not read")
        elif len(cells) > 4 and is_number(cells[1]) and is_number(cells[2]):
            source = Source(file.name, number)
            article.mentions.append(RawSpan(int(cells[1]), int(cells[2]), cells[4], cells[3], source=source))
        else:
            raise file.error(
                number, f"expected an ID, a start, an end, a text and a type, found {line!r:.80}"
            )
    if article:
        yield article


FORMAT = Format("pubtator", (".pubtator",), recognise, read)
