"""Which stops end a sentence, and which belong to the word before them."""

import re
from collections.abc import Iterator

from neuralseq.corpus.conventions import Conventions
from neuralseq.corpus.outlines import MARK, NO_BREAK, STOP, outline

_ENDING = re.compile(
    rf"""
      (?P<paragraph>(?:\r\n|\n|\r(?!\n))[ ]*+[\r\n])
    | (?P<stops>[.!?{STOP}]++(?:[ ][.!?](?!\S))*+)
      (?P<closers>(?:["')\]}}”*{MARK}]|“(?!\w)|[ {NO_BREAK}](?:”|\)|'')(?!\w))*+)
      (?:[ ][:;]-?[()DP](?!\S))?
    """,
    re.VERBOSE,
)
_REACH = 24
"""How many characters on either side of a stop are looked at."""
_LAST_WORD = re.compile(rf"(?<![\w{MARK}])\w[\w{MARK}]*+(?:[.'&,:/-][\w{MARK}]++)*+\Z")
_ITEM_NUMBER = re.compile(r"\s*\d{1,3}(\.\d+)*")
_NEXT = re.compile(r"\w+|[,;:]")
_INITIALS = re.compile(rf"(?:(?:[^\W\d]{MARK}*){{1,2}}\.)+(?:[^\W\d]{MARK}*){{1,2}}")
_NO_VOWELS = re.compile(r"[B-DF-HJ-NP-TV-XZb-df-hj-np-tv-xz][b-df-hj-np-tv-xz]{1,3}")
_THAI = re.compile("[\u0e01-\u0e4e]")  # It has stops only in abbreviations.


def sentence_ends(text: str, conventions: Conventions) -> Iterator[int]:
    shape, start = outline(text), 0
    for match in _ENDING.finditer(shape):
        if match["paragraph"] or _ends_sentence(match, text, start, conventions):
            start = match.end()
            yield start
    yield len(text)


def _ends_sentence(match: re.Match[str], text: str, start: int, conventions: Conventions) -> bool:
    stops, (first, end) = match["stops"], match.span()
    after, following = text[end : end + 1], _next_word(text, end)[:1]
    if STOP in stops:
        return not (text[first] == "．" and after.isdigit())
    if not after.isspace():  # Scripts without spaces sometimes borrow ASCII's marks.
        return "." not in stops and _is_caseless(after) and _is_caseless(text[first - 1 : first])
    if following in (",", ";", ":"):
        return False
    if first - start < _REACH and _ITEM_NUMBER.fullmatch(text, start, first):
        return False
    if following.islower() and _last_word(text, first).istitle():
        return False  # As in `Yahoo! and` or `Canon Inc. and`.
    if stops == "." and text[first] == ".":
        return not keeps_stop(text, first, conventions) and not (match["closers"] and following.islower())
    return not following.islower() or not ("." in stops or match["closers"])


def keeps_stop(text: str, stop: int, conventions: Conventions) -> bool:
    """Whether the `.` at `stop` is part of an abbreviation, an initial or an ordinal number."""
    word, following = _last_word(text, stop), _next_word(text, stop)[:1]
    if not word:
        return False
    if word[-1].isdigit():
        if len(word) == stop and following and conventions.has(word + "."):
            return True  # The number of a list item.
        return word.isdigit() and len(word) <= 2 and _follows_ordinal(_next_word(text, stop), conventions)
    if conventions.has(word + ".") or _INITIALS.fullmatch(outline(word)) or _THAI.match(word[-1]):
        return True
    if not following:
        return False
    is_unit = word.islower() and _last_word(text, max(0, stop - len(word) - 1))[-1:].isdigit()
    if len(word) == 1 and not _is_caseless(word) and not is_unit:
        return True
    if conventions.knows(word):
        return following in ",;:"
    if following.islower() or following in ",;:":
        return len(word) <= 6
    return bool(_NO_VOWELS.fullmatch(word)) and not is_unit


def _follows_ordinal(word: str, conventions: Conventions) -> bool:
    """A capital opens no sentence if the word always has one, as in `am 3. Oktober`."""
    if word.istitle():
        return conventions.has_ordinals and not conventions.has(word.lower())
    return word.islower()


def _last_word(text: str, end: int) -> str:
    before = text[max(0, end - _REACH) : end]
    match = _LAST_WORD.search(outline(before))
    return before[match.start() :] if match else ""


def _next_word(text: str, start: int) -> str:
    """The next word or comma, past any blanks, quotes and brackets."""
    match = _NEXT.search(text, start, start + _REACH)
    return match[0] if match else ""


def _is_caseless(character: str) -> bool:
    return character.isalpha() and not (character.islower() or character.isupper())
