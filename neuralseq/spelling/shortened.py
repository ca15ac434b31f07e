"""Words that are cut short on purpose, and marked so by a stop or an apostrophe: `Mr.`, `vs.`, `goin'`."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from operator import itemgetter

from neuralseq.corpus.sentence import Sentence, join_tokens
from neuralseq.spelling.sounds import has_only_consonants
from neuralseq.spelling.typed import LONGEST_WORD, Typed, typed
from neuralseq.tokenizer.splitter import Splitter

_LONGEST_TITLE, _LONGEST_ABBREVIATION = 4, 6
_STOP = re.compile(r"\.(?<!\.\.)(?!\.)(?=\s*(?P<next>.?))")
_OUTER_APOSTROPHE = re.compile(r"['‘’‚](?:(?<!\w.)(?P<opening>)(?=\w)|(?<=\S.)(?!\w))")


def shortened_tokens(sentence: Sentence, *, names_have_capitals: bool) -> set[int]:
    """The places of such words, and of their stops where those are tokens of their own."""
    text, offsets, shift = sentence.text, sentence.offsets, sentence.text_start
    if text is None or offsets is None:
        (text, offsets), shift = join_tokens(sentence.tokens, " "), 0

    def token_at(character: int) -> int:
        """Or the one before, for a space."""
        return bisect_right(offsets, character + shift, key=itemgetter(0)) - 1

    places = set(map(token_at, _elided_letters(text)))
    has_capitals = not text.islower()
    for stop in _STOP.finditer(text):
        place, following = token_at(stop.start() - 1), stop["next"]
        if place < 0 or stop.start() - (start := offsets[place][0] - shift) > LONGEST_WORD:
            continue
        before = text[start : stop.start()]
        goes_on = (
            following in (",", ";", ":") or following.isdigit() or (following.islower() and has_capitals)
        )
        is_inside = goes_on and not before[-1:].isspace()
        may_be_title = names_have_capitals and following != ""
        if _is_abbreviation(typed(before.rstrip()), is_inside=is_inside, may_be_title=may_be_title):
            places.update((place, token_at(stop.start())))
    return places


class TitleSplitter(Splitter):
    """Ends no sentence at what may be a title. A lexicon has `mr` without its stop, and so cannot tell."""

    def sentences(self, text: str) -> list[tuple[int, int]]:
        found: list[tuple[int, int]] = []
        for start, end in super().sentences(text):
            if found and _follows_title(text, found[-1][1], start):
                start = found.pop()[0]
            found.append((start, end))
        return found


def _follows_title(text: str, end: int, start: int) -> bool:
    """Whether the sentence at `start` does, given the `end` of the one before."""
    word = text[max(0, end - LONGEST_WORD) : end].split()[-1]
    is_adjacent = word.endswith(".") and text.count("\n", end, start) < 2
    return is_adjacent and _is_abbreviation(typed(word[:-1]), is_inside=False, may_be_title=True)


def _is_abbreviation(word: Typed, *, is_inside: bool, may_be_title: bool) -> bool:
    """Of a word before a stop. `is_inside` says that the sentence plainly goes on after it."""
    size = len(word.key)
    if word.after or not 0 < size <= _LONGEST_ABBREVIATION:
        return False
    is_title = may_be_title and word.is_capitalised and not word.is_oddly_cased
    return is_inside or size == 1 or (size <= _LONGEST_TITLE and (is_title or has_only_consonants(word.key)))


def _elided_letters(text: str) -> Iterator[int]:
    """The character beside each apostrophe that is at a word's edge and is not plainly a quotation mark."""
    marks = list(_OUTER_APOSTROPHE.finditer(text))
    kinds = "".join(")" if mark["opening"] is None else "(" for mark in marks)
    for n, mark in enumerate(marks):
        if kinds[n] == "(" and kinds[n + 1 : n + 2] != ")":
            yield mark.end()
        # Of several that might close one quotation, any may be the apostrophe.
        elif kinds[n] == ")" and (kinds[n - 1 : n] != "(" or kinds[n + 1 : n + 2] == ")"):
            yield mark.start() - 1
