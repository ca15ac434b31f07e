"""The `marked_errors` format of the Holbrook corpus: `my <ERR targ=sister> siter </ERR> goes`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from neuralseq.corpus.sentence import CORRECTION, FileSource, Sentence
from neuralseq.corpus.span import in_order
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, without_stale_text
from neuralseq.formats.offsets import with_offsets
from neuralseq.formats.writing import on_one_line, unwritable_error, warn_dropped
from neuralseq.tokenizer.splitter import Splitter

_ERROR = re.compile(r"<ERR\s+targ=([^<>]*)> ?([^<>]*?) ?</ERR>", re.IGNORECASE)
_MARK = re.compile(r"<(/?)ERR\b", re.IGNORECASE)
_QUOTED = re.compile(r'^"(.+)"$')


@dataclass(frozen=True, slots=True)
class MarkedSource(FileSource):
    """The location of a sentence in a text with marked errors."""

    format: ClassVar[str] = "marked_errors"


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if any line has a complete `<ERR>` element."""
    return FormatMatch.CERTAIN if any(map(_ERROR.search, sample)) else FormatMatch.NO


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a tokenised sentence for each line, with its errors as spans of the layer `correction`."""
    splitter = file.splitter or Splitter()
    lines = iter(file)
    for number, line in lines:
        if _MARK.findall(line)[-1:] == [""]:  # The Holbrook corpus has line breaks inside errors.
            line += " " + next(lines, (0, ""))[1]
        pieces = _ERROR.split(line)
        labels = [_QUOTED.sub(r"\1", label.strip()).strip() for label in pieces[1::3]]
        del pieces[1::3]  # The remaining pieces alternate between correct text and errors.
        if any(map(_MARK.search, pieces)):
            raise file.error(number, "expected each error as <ERR targ=meant> typed </ERR>")
        sentence = Sentence([], text="".join(pieces), source=MarkedSource(file.name, number))
        file.limits.check_text(sentence.text or "", sentence.source)
        sentence.offsets, spans, shift = [], [], 0
        for n, (piece, words) in enumerate(zip(pieces, splitter.words(pieces), strict=True)):
            sentence.tokens += [piece[start:end] for start, end in words]
            sentence.offsets += [(start + shift, end + shift) for start, end in words]
            shift += len(piece)
            if n % 2 and words:
                spans.append(sentence.span(len(sentence) - len(words), len(sentence), labels[n // 2]))
            elif n % 2:
                warnings.add(sentence.place, "an error with no text is left out")
        sentence.spans[CORRECTION] = spans
        yield sentence


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield the text of each sentence, with an `<ERR>` element for each span of the layer `correction`."""
    for sentence in map(with_offsets, map(without_stale_text, sentences)):
        others = [name for name in sentence.layers if name != CORRECTION]
        warn_dropped(sentence, others, warnings, "marked_errors")
        errors, marks = in_order(sentence.spans.get(CORRECTION, ())), []
        if any(right.start < left.end for left, right in pairwise(errors)):
            raise DataError(f"{sentence.place}: the marked_errors format cannot hold errors that overlap")
        for span in errors:
            marks.append(f"<ERR targ={span.label}> {sentence.text_of(span)} </ERR>")
            if not _ERROR.fullmatch(marks[-1]):
                raise unwritable_error(marks[-1], sentence, span.start, "marked_errors")
        yield on_one_line(sentence.replacing(zip(errors, marks, strict=True))) + "\n"


FORMAT = Format("marked_errors", (), recognise, read, write)
