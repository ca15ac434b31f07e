"""The alignment of a spaCy Doc with sentences.

A Doc has tokens of whitespace, which no model was trained on. Its other tokens are called *words* here, and
only they become the tokens of a `Sentence`. A *position* is the index of a token in its Doc.
"""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from spacy.tokens import Doc
from spacy.vocab import Vocab

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import INVISIBLE
from neuralseq.tokenizer.splitter import Splitter

_BLANK = re.compile(rf"[\s{INVISIBLE}]+")
_START, _UNSET, _NO_START = 1, 0, -1  # The values of spaCy's attribute SENT_START.


class Segment(NamedTuple):
    """A sentence and its place in a Doc. The segments of a Doc cover all its tokens.

    Attributes:
        start: The position of the first token, which may be whitespace.
        end: The position after the last token.
        words: The position of each token of the sentence.
        sentence: The sentence.
    """

    start: int
    end: int
    words: Sequence[int]
    sentence: Sentence


def is_word(text: str) -> bool:
    """Return whether a token has anything but whitespace and invisible characters."""
    return not _BLANK.fullmatch(text)


def word_positions(doc: Doc) -> list[int]:
    """Return the positions of the words of `doc`."""
    return [token.i for token in doc if is_word(token.text)]


def marked_starts(doc: Doc) -> set[int]:
    """Return the positions at which `doc` itself says that a sentence starts."""
    return set(np.flatnonzero(_marks(doc) == _START).tolist())


def guessed_starts(doc: Doc, splitter: Splitter) -> set[int]:
    """Return the positions at which `splitter` starts a sentence, among the words that `doc` leaves open."""
    words, is_unset = word_positions(doc), _marks(doc) == _UNSET
    if not is_unset[words[1:]].any():
        return set()
    offsets = [doc[position].idx for position in words]
    found = (bisect_left(offsets, start) for start, _ in splitter.sentences(doc.text))
    return {words[number] for number in found if number < len(words) and is_unset[words[number]]}


def inner_positions(ranges: Iterable[tuple[int, int]], length: int) -> set[int]:
    """Return the positions, in a Doc of `length` tokens, before which a cut would divide one of `ranges`."""
    changes = np.zeros(length + 1, int)
    for start, end in ranges:
        changes[start + 1] += 1
        changes[end] -= 1
    return set(np.flatnonzero(changes.cumsum() > 0).tolist())


def split_doc(doc: Doc, starts: Iterable[int], document: str) -> list[Segment]:
    """Cut a Doc into sentences that have tokens, raw text and offsets, but no layers yet.

    Args:
        doc: The Doc. If it has no words, it gives one empty sentence.
        starts: The positions at which to cut. A part without words joins its neighbour.
        document: The name of the sentences' document.
    """
    words, text = word_positions(doc), doc.text
    cuts = [(0, 0)]  # Each has a position, and the number of words before it.
    for start in sorted(starts):
        if cuts[-1][1] < (count := bisect_left(words, start)) < len(words):
            cuts.append((start, count))
    segments = []
    for (start, first), (end, last) in pairwise([*cuts, (len(doc), len(words))]):
        tokens = [doc[position] for position in words[first:last]]
        sentence = Sentence([token.text for token in tokens], document=document)
        if not doc.has_unknown_spaces:
            sentence.offsets = offsets = [(token.idx, token.idx + len(token)) for token in tokens]
            sentence.text_start, stop = (offsets[0][0], offsets[-1][1]) if offsets else (0, len(text))
            sentence.text = text[sentence.text_start : stop]
        segments.append(Segment(start, end, words[first:last], sentence))
    return segments


def make_doc(vocab: Vocab, text: str, sentences: Sequence[Sentence]) -> tuple[Doc, list[Segment]]:
    """Return a Doc that has exactly `text` and the tokens and boundaries of `sentences`, and its segments.

    As in spaCy's own tokenizer, one space after a token belongs to it, and any other gap becomes a token.

    Args:
        vocab: The vocabulary of the Doc.
        text: The whole text.
        sentences: Sentences with offsets in the text. Words that share their offsets become one token.
    """
    tokens: list[str] = []
    spaces: list[bool] = []

    def add_gap(gap: str) -> None:
        if tokens and gap.startswith(" "):
            spaces[-1], gap = True, gap[1:]
        if gap:
            tokens.append(gap)
            spaces.append(False)

    positions: list[list[int]] = [[] for _ in sentences]
    done = 0
    for sentence, words in zip(sentences, positions, strict=True):
        for start, end in sentence.offsets or ():
            if start >= done:
                add_gap(text[done:start])
                tokens.append(text[start:end])
                spaces.append(False)
                done = end
            words.append(len(tokens) - 1)
    add_gap(text[done:])
    doc = Doc(vocab, words=tokens, spaces=spaces)
    edges = pairwise([0, *(words[0] for words in positions[1:]), len(doc)])
    segments = [
        Segment(start, end, words, sentence)
        for words, sentence, (start, end) in zip(positions, sentences, edges, strict=False)
    ]
    mark_starts(doc, segments)
    return doc, segments


def mark_starts(doc: Doc, segments: Sequence[Segment]) -> None:
    """Set `is_sent_start` from the `segments`, for each token of `doc` that does not have it yet."""
    marks = _marks(doc)
    found = np.where(np.isin(np.arange(len(doc)), [segment.start for segment in segments]), _START, _NO_START)
    # The setter of a token would search the whole Doc each time.
    doc.from_array("SENT_START", np.where(marks == _UNSET, found, marks).astype(np.uint64))


def _marks(doc: Doc) -> np.ndarray:
    """Return the value of SENT_START for each token, `[tokens]`."""
    return doc.to_array("SENT_START").astype(np.int64)
