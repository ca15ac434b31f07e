"""The tokens of a sentence as they stand in its text, where a multiword token replaces its words."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.base import offsets_match

_GAP = re.compile(r"[\s\u200b]*")
_IRREGULAR_SPACE = re.compile(r"\s{2,}|[\t-\r\x1c-\x1f\x85\u2028\u2029]")


def surface_tokens(sentence: Sentence) -> list[Span]:
    """Return a span over the words of each token of the text, labelled with the token as it is written.

    A multiword token that overlaps an earlier one or goes past the last word is ignored.
    """
    multiword = {span.start: span for span in sentence.multiword_tokens}
    tokens, start = [], 0
    while start < len(sentence):
        span = multiword.get(start)
        if span is None or not start + 1 < span.end <= len(sentence):
            span = Span(start, start + 1, sentence.tokens[start])
        tokens.append(span)
        start = span.end
    return tokens


def word_offsets(form: str, words: Sequence[str], start: int) -> Iterator[tuple[int, int]]:
    """Yield the (start, end) offsets of the `words` of the token `form`, which begins at `start`.

    If the words do not concatenate to the token, each gets the offsets of the whole token.
    """
    if "".join(words) == form:
        return pairwise(accumulate(map(len, words), initial=start))
    return ((start, start + len(form)) for _ in words)


def token_starts(tokens: Sequence[Span], text: str) -> list[int] | None:
    """Return where each token starts in `text`, or None unless `text` is just these tokens and whitespace."""
    starts, position = [], 0
    for token in tokens:
        start = text.find(token.label, position)
        if start < 0 or not _GAP.fullmatch(text, position, start):
            return None
        starts.append(start)
        position = start + len(token.label)
    return starts if _GAP.fullmatch(text, position) else None


def gaps_after(sentence: Sentence, tokens: Sequence[Span]) -> list[str]:
    """Return the spaces after each of the sentence's surface `tokens` but the last, in text on one line.

    A gap that is not known, or that holds anything but spaces, such as a line break, is one space.
    """
    if sentence.text is None or sentence.offsets is None or not offsets_match(sentence):
        return [" "] * (len(tokens) - 1)
    gaps = []
    for left, right in pairwise(tokens):
        end, start = sentence.offsets[left.end - 1][1], sentence.offsets[right.start][0]
        gap = sentence.text[end - sentence.text_start : start - sentence.text_start]
        is_spaces = start >= end and all(unicodedata.category(character) == "Zs" for character in gap)
        # A combining mark at the start of a token must not join the letter before it.
        is_joined = not gap and not unicodedata.is_normalized("NFC", left.label[-1:] + right.label[:1])
        gaps.append(gap if is_spaces and not is_joined else " ")
    return gaps


def standard_form(value: str) -> str:
    """Return a token or lemma as UD requires it: in NFC, and with no whitespace but single inner spaces."""
    return unicodedata.normalize("NFC", _IRREGULAR_SPACE.sub(" ", value.strip() or value))
