"""The `segmented` format of the Thai BEST corpus: one sentence a line, with `|` after each word.

A space between two bars is a token. `<NE>`, `<AB>` and `<POEM>` enclose names, abbreviations and verse.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.sentence import BLANKS, DEFAULT_LAYER, FileSource, Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector

_BAR = "|"
_MARK = re.compile(r"<(/?)(NE|AB|POEM)>")
_PIECE = re.compile(rf"{_MARK.pattern}|(?:(?!{_MARK.pattern})[^|])+")
# Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han.
_UNSPACED_SCRIPT = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")


@dataclass(frozen=True, slots=True)
class SegmentedSource(FileSource):
    """The location of a sentence in a file of words that are separated by bars."""

    format: ClassVar[str] = "segmented"


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if bars divide the lines into words of a script without spaces, not into columns."""
    lines = [_MARK.sub("", line) for line in sample[:200] if line.strip(BLANKS)]
    bars = [line.count(_BAR) for line in lines]
    words = [word for line in lines for word in line.split(_BAR) if any(map(str.isalpha, word))]
    plain = sum(bool(_UNSPACED_SCRIPT.search(word)) and len(word.split()) == 1 for word in words)
    if 2 * sum(count > 1 for count in bars) <= len(lines) or plain <= 0.75 * len(words):
        return FormatMatch.NO
    is_table = len(set(bars)) == 1 and not all(line.rstrip(BLANKS).endswith(_BAR) for line in lines)
    return FormatMatch.POSSIBLE if is_table else FormatMatch.CERTAIN


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence for each line that has words, with the marked spans as the layer `tag`."""
    unclosed: list[tuple[str, int]] = []  # The label and the line of each open mark. Verse runs over lines.
    for number, line in file:
        tokens: list[str] = []
        starts = [0] * len(unclosed)
        spans: list[Span] = []
        for piece in _PIECE.finditer(line.strip(BLANKS).removeprefix("\ufeff")):
            is_closing, label = piece[1], piece[2]
            if label is None:
                tokens.append(piece[0])
            elif not is_closing:
                unclosed.append((label, number))
                starts.append(len(tokens))
            elif unclosed and unclosed.pop()[0] == label:
                spans.append(Span(starts.pop(), len(tokens), label))
            else:
                raise file.error(number, f"{piece[0]} closes no <{label}>")
            if len(tokens) > file.limits.sentence:
                raise file.sentence_too_long_error(number, "a line end after each sentence")
            if len(unclosed) > file.limits.depth:
                raise file.error(number, file.limits.excess("depth", "is a closing mark missing?"))
        while starts:
            label, opened = unclosed[len(starts) - 1]
            if label != "POEM":
                raise file.error(opened, f"<{label}> is not closed on its line")
            spans.append(Span(starts.pop(), len(tokens), label))
        if tokens:
            tags = BIO.write([span for span in reversed(spans) if span.start < span.end], len(tokens))
            yield Sentence(tokens, {DEFAULT_LAYER: tags}, source=SegmentedSource(file.name, number))
    if unclosed:
        raise file.error(unclosed[0][1], f"<{unclosed[0][0]}> is never closed; is the file cut short?")


FORMAT = Format("segmented", (), recognise, read)
