"""Which stops end a sentence, and which belong to the word before them.

Splitting a chunk, which is what stands between two blanks, into words and punctuation.

How a corpus was tokenised, as far as its vocabulary shows.
"""

import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from functools import cached_property
from itertools import pairwise

from neuralseq.corpus.words import compose
from neuralseq.tokenizer.characters import FLAG, JOINER, MARK, NO_BREAK, STOP, outline

_HYPHENATED = re.compile(r"([^\W\d]+)-([^\W\d]+)")
_FEWEST_USES_OF_A_PREFIX = 3
# Compounds are 0.1% of the vocabulary of UD English EWT, which splits them, and 0.7% of WNUT-17's.
_MOST_COMPOUNDS_IF_SPLIT = 0.003
# Words with an apostrophe inside are 0.3% and 0.9% of the same two.
_MOST_CLITICS_IF_SPLIT = 0.005
_APOSTROPHE = re.compile(r"\w['’]\w")


class Conventions:
    def __init__(self, vocabulary: Container[str]) -> None:
        self._vocabulary = vocabulary

    def has(self, word: str) -> bool:
        """Whether the corpus has this very token, however its accents and apostrophes are typed."""
        if word in self._vocabulary:
            return True
        return not word.isascii() and compose(word).replace("’", "'") in self._vocabulary

    def knows(self, word: str) -> bool:
        """As `has`, but in lower case too."""
        return self.has(word) or self.has(word.lower())

    def keeps_whole(self, word: str) -> bool:
        """As `has`, but a stray `It's` among the tokens of a corpus that splits clitics is a slip."""
        return self.has(word) and not (self._splits_clitics and _APOSTROPHE.search(word))

    @cached_property
    def has_ordinals(self) -> bool:
        """Whether `19.` is a word, as in German. Low numbers prove nothing: they also mark list items."""
        return sum(self.has(f"{number}.") for number in range(13, 32)) >= 3

    def splits_hyphen_after(self, word: str) -> bool:
        return self._splits_compounds and word.lower() not in self._prefixes

    @cached_property
    def _words(self) -> list[str]:
        return list(self._vocabulary) if isinstance(self._vocabulary, Iterable) else []

    @cached_property
    def _splits_clitics(self) -> bool:
        unsplit = sum(bool(_APOSTROPHE.search(word)) for word in self._words)
        return unsplit < _MOST_CLITICS_IF_SPLIT * len(self._words)

    @cached_property
    def _hyphenated(self) -> list[tuple[str, ...]]:
        return [match.groups() for word in self._words if (match := _HYPHENATED.fullmatch(word.lower()))]

    @cached_property
    def _prefixes(self) -> set[str]:
        """Such as `e` and `non`, which keep their hyphen even where compounds are split."""
        uses = Counter(first for first, _ in self._hyphenated)
        return {first for first, count in uses.items() if count >= _FEWEST_USES_OF_A_PREFIX}

    @cached_property
    def _splits_compounds(self) -> bool:
        """Nearly every corpus has `-` as a dash, so the sign is that it has hardly any compounds."""
        compounds = sum(first not in self._prefixes for first, _ in self._hyphenated)
        return self.has("-") and compounds < _MOST_COMPOUNDS_IF_SPLIT * len(self._words)


_LETTER = rf"[\w{MARK}{JOINER}]"
# Whatever may fail after reading far is bounded or possessive, which keeps the time linear.
_TOKEN = re.compile(
    rf"""
      (?:[a-zA-Z]{{2,10}}://|www\.|mailto:)       # a URL, without the punctuation that follows it
      (?:[.,;:!?']{{0,3}}+(?:[\w{MARK}/%#=&+~@$*|-]|\(\w{{0,64}}+\)))++
    | \w[\w.+-]{{0,63}}+@\w[\w-]{{0,63}}+(?:\.[\w-]++)*+    # an e-mail address
    | (?:[:;=][-'^]?(?:\)+|\(+|[DPpO/|\]])|</?3+|\^_*+\^|-_++-)(?!\w)    # an emoticon
    | (?<!\w)[@#](?!\d++(?!\w))\w{_LETTER}*+      # @user, #tag
    | -[LR][RSC]B- | &\#?\w{{2,6}};               # an escaped character
    | (?<![^(])[-+.]\d++(?:[.,]\d++)*+(?!\w)      # -3, .5
    | ^'(?:[a-z]{{1,2}}|\d\ds?)$ | ^[^\W\d]'$     # a clitic that is already split off
    | (?P<word>{_LETTER}++(?:
          (?:['·&{NO_BREAK}-]|(?<=\d)[,:/．](?=\d)|\.(?!(?<=[a-z]{{3}}\.)[A-Z][a-z])){_LETTER}++
      )*+(?:(?<=[A-Z])(?:\+\+|[#$])(?![^\W\d]))?)
    | (?:[.!?{STOP}]++|(?P<repeated>[-*=~+<>#`'^$/\\|])(?P=repeated)++|{FLAG}{{2}}|[^{NO_BREAK}])
      (?:{MARK}|{JOINER}[^\w{NO_BREAK}]?)*+       # punctuation, or an emoji with all its parts
    """,
    re.VERBOSE,
)
_HYPHEN = re.compile(r"(?<!\d)-|-(?!\d)")
_LONGEST_WORD = 64


def split_chunk(chunk: str, conventions: Conventions) -> tuple[tuple[int, int], ...]:
    """A stop after a word is split off even from an abbreviation, as only the context can tell."""
    if conventions.keeps_whole(chunk) and not (chunk.endswith(".") and chunk[-2:-1].isalnum()):
        return ((0, len(chunk)),)
    tokens: list[tuple[int, int]] = []
    for match in _TOKEN.finditer(outline(chunk)):
        start, end = match.span()
        if match["word"] and end - start <= _LONGEST_WORD:
            cuts = {start + cut for cut in _cuts(chunk[start:end], conventions)}
            tokens += pairwise(sorted({start, *cuts, end}))
        else:
            tokens.append((start, end))
    return tuple(tokens)


def _cuts(word: str, conventions: Conventions) -> Iterator[int]:
    """Where the corpus would divide a word that has hyphens or apostrophes."""
    if word.isalnum() or conventions.keeps_whole(word) or conventions.keeps_whole(word.lower()):
        return
    shape, start = outline(word), 0
    for apostrophe in re.finditer("'", shape):
        if cut := _clitic_edge(word, apostrophe.start(), conventions):
            yield cut
    for hyphen in _HYPHEN.finditer(shape):
        if conventions.splits_hyphen_after(word[start : hyphen.start()]):
            yield from hyphen.span()
        start = hyphen.end()


def _clitic_edge(word: str, apostrophe: int, conventions: Conventions) -> int | None:
    """Before `n't`, before `'s` or after `l'`."""
    cuts = [cut for cut in (apostrophe - 1, apostrophe) if conventions.knows(word[cut:])]
    if cuts:  # With both `a's` and `'s` in the vocabulary, what is left of `Obama's` decides.
        return next((cut for cut in cuts if conventions.knows(word[:cut])), cuts[-1])
    return apostrophe + 1 if conventions.knows(word[: apostrophe + 1]) else None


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
