"""The `text` format: plain text with one sentence a line, or running text."""

import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise
from typing import ClassVar, NamedTuple

from neuralseq.corpus.sentence import BLANKS, CORRECTION, FileSource, Sentence, split_words
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector, without_stale_text
from neuralseq.formats.writing import check_writable, on_one_line, warn_dropped
from neuralseq.tokenizer.characters import NO_BREAK
from neuralseq.tokenizer.splitter import Splitter, WhitespaceSplitter

WRITABLE_WORD = re.compile(f"[^{BLANKS}\r\n]+")
_BLANK = re.compile(f"[{BLANKS}\r\n]")
_PARAGRAPH_SEPARATOR = re.compile("\u2029")
_BUFFER_CHARACTERS = 1 << 16


@dataclass(frozen=True, slots=True)
class TextSource(FileSource):
    """The location of a sentence in a plain text file.

    `keeps_spacing` is true if the line was split only at whitespace. It is then written back unchanged.
    In running text, `starts_paragraph` is true for the first sentence of a paragraph, and `touches_next` is
    true if nothing stands between the sentence and the next one, as is usual in Chinese.
    """

    format: ClassVar[str] = "text"
    keeps_spacing: bool = False
    starts_paragraph: bool = False
    touches_next: bool = False


class StreamingSplitter(Splitter, ABC):
    """A tokenizer that finds sentences and tokens together, in one pass over running text."""

    @abstractmethod
    def split_stream(self, pieces: Iterable[str]) -> Iterator[Sentence]:
        """Yield what `split` gives for the concatenation of `pieces`, reading them lazily."""


class _Line(NamedTuple):
    """A line or a sentence: the number of its first line, its character offset in the file, and its text."""

    number: int
    start: int
    text: str


def recognise(sample: list[str]) -> FormatMatch:
    """Return `POSSIBLE` for any lines, since every file can be read as plain text."""
    return FormatMatch.POSSIBLE


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield tokenised sentences with character offsets. By default, tokens are split at whitespace."""
    splitter = file.splitter or WhitespaceSplitter()
    if not file.is_running_text:
        return _tokenised(_lines(file), file, splitter)
    breaks = deque([0])
    lines = _noting_breaks(_lines(file), breaks)
    if isinstance(splitter, StreamingSplitter):
        return _with_layout(_streamed(lines, file, splitter), breaks)
    return _with_layout(_tokenised(_running_text(lines, file, splitter, warnings), file, splitter), breaks)


def _tokenised(lines: Iterable[_Line], file: InputFile, splitter: Splitter) -> Iterator[Sentence]:
    """Yield one tokenised sentence for each of `lines`."""
    keeps_spacing = isinstance(splitter, WhitespaceSplitter)
    return splitter.fill(_untokenised(line, file, keeps_spacing) for line in lines)


def _lines(file: InputFile) -> Iterator[_Line]:
    """Yield each line with its number and its offset. A line end counts as one character."""
    start = 0
    for number, text in file:
        yield _Line(number, start, text)
        start += len(text) + 1


def _untokenised(line: _Line, file: InputFile, keeps_spacing: bool) -> Sentence:
    """Return a sentence that has the text of `line` and no tokens yet, after checking the size limits.

    With `keeps_spacing`, the line is to be split only at whitespace, and is written back unchanged.
    """
    source = TextSource(file.name, line.number, keeps_spacing)
    file.limits.check_text(line.text, source)
    return Sentence([], text=line.text, text_start=line.start, source=source)


def _noting_breaks(lines: Iterable[_Line], breaks: deque[int]) -> Iterator[_Line]:
    """Yield `lines`, and append to `breaks` the offset of each paragraph break in them."""
    follows_text = False
    for line in lines:
        if has_text := bool(line.text.strip()):
            breaks.extend(line.start + mark.start() for mark in _PARAGRAPH_SEPARATOR.finditer(line.text))
        elif follows_text:
            breaks.append(line.start)
        follows_text = has_text
        yield line


def _with_layout(sentences: Iterable[Sentence], breaks: deque[int]) -> Iterator[Sentence]:
    """Yield the sentences of running text, each with what stands before and after it in its `source`.

    `breaks` has the offsets of the paragraph breaks that have been read so far. They are removed once passed.
    """
    previous_end = 0
    for sentence, following in pairwise(chain(sentences, [None])):
        assert sentence is not None
        assert isinstance(sentence.source, TextSource)
        starts_paragraph = False
        while breaks and breaks[0] <= sentence.text_start:
            starts_paragraph |= breaks.popleft() >= previous_end
        previous_end = sentence.text_start + len(sentence.text or "")
        touches_next = following is not None and following.text_start == previous_end
        sentence.source = replace(
            sentence.source, starts_paragraph=starts_paragraph, touches_next=touches_next
        )
        yield sentence


def _streamed(lines: Iterable[_Line], file: InputFile, splitter: StreamingSplitter) -> Iterator[Sentence]:
    """Yield the sentences that `splitter` finds in the file's running text, each with its first line."""
    ahead: deque[tuple[int, int]] = deque()  # The offset and number of each line that has been read ahead.

    def pieces() -> Iterator[str]:
        for line in lines:
            if line.text.strip():
                ahead.append((line.start, line.number))
            yield line.text
            yield "\n"

    number = 1
    for sentence in splitter.split_stream(pieces()):
        while ahead and ahead[0][0] <= sentence.text_start:
            _, number = ahead.popleft()
        sentence.text = (sentence.text or "").replace("\n", " ")
        sentence.source = TextSource(file.name, number)
        yield sentence


def _running_text(
    lines: Iterable[_Line], file: InputFile, splitter: Splitter, warnings: WarningCollector
) -> Iterator[_Line]:
    """Yield the sentences of running text, in which a blank line ends a paragraph.

    A long paragraph is split in parts, to bound the memory. The last sentence of a part may continue in the
    next part, so it is kept and split again.
    """
    for _, paragraph in groupby(lines, key=lambda line: not line.text.strip()):
        held: list[_Line] = []
        for line in paragraph:
            held.append(line)
            if line.start - held[0].start < _BUFFER_CHARACTERS:
                continue
            sentences = _split_sentences(held, splitter)
            if sentences and line.start - sentences[-1].start < _BUFFER_CHARACTERS // 2:
                held = _lines_from(sentences.pop().start, held)
            else:
                held = []
                if sentences:
                    message = "a very long sentence has no final punctuation, so it is cut after this line"
                    warnings.add(file.place(line.number), message)
            yield from sentences
        yield from _split_sentences(held, splitter)


def _split_sentences(lines: list[_Line], splitter: Splitter) -> list[_Line]:
    """Join consecutive lines with spaces, and return the sentences that the tokenizer finds in them."""
    text, starts = " ".join(line.text for line in lines), [line.start - lines[0].start for line in lines]
    return [
        _Line(lines[bisect_right(starts, start) - 1].number, lines[0].start + start, text[start:end])
        for start, end in splitter.sentences(text)
    ]


def _lines_from(start: int, lines: list[_Line]) -> list[_Line]:
    """Return the part of `lines` that begins at the character offset `start` of the file."""
    first, *rest = (line for line in lines if line.start + len(line.text) > start)
    return [_Line(first.number, start, first.text[start - first.start :]), *rest]


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[str]:
    """Yield one line for each sentence: its corrected text if a model corrected it, or else its tokens."""
    for sentence in sentences:
        kept = {CORRECTION}.intersection(sentence.predicted)
        if sentence.tokens:
            warn_dropped(sentence, [name for name in sentence.layers if name not in kept], warnings, "text")
        if kept:
            yield on_one_line(without_stale_text(sentence).corrected) + "\n"
            continue
        source, text, tokens = sentence.source, sentence.text, sentence.tokens
        if text is not None:
            if isinstance(source, TextSource) and source.keeps_spacing and split_words(text) == tokens:
                yield text + "\n"
                continue
            if _BLANK.search("".join(tokens)):
                warnings.add(sentence.place, "a space inside a token is written as a no-break space")
                tokens = [_BLANK.sub(NO_BREAK, token) for token in tokens]
        check_writable(WRITABLE_WORD, tokens, sentence, "text")
        yield " ".join(tokens) + "\n"


FORMAT = Format("text", (), recognise, read, write)
