"""The tokens of a sentence as they stand in its text, where a multiword token replaces its words."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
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


def find_words(words: Iterable[str], text: str) -> list[tuple[int, int]] | None:
    """Return the (start, end) offsets of the words in `text`, in order, or None if one of them is missing."""
    offsets, end = [], 0
    for word in words:
        if (start := text.find(word, end)) < 0:
            return None
        end = start + len(word)
        offsets.append((start, end))
    return offsets


def token_starts(tokens: Sequence[Span], text: str) -> list[int] | None:
    """Return where each token starts in `text`, or None unless `text` is just these tokens and whitespace."""
    if (offsets := find_words((token.label for token in tokens), text)) is None:
        return None
    gaps = pairwise([(0, 0), *offsets, (len(text), len(text))])
    has_only_spaces = all(_GAP.fullmatch(text, end, start) for (_, end), (start, _) in gaps)
    return [start for start, _ in offsets] if has_only_spaces else None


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
