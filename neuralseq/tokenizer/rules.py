"""The tokenizer's rules: where words end, and where sentences end.

The rules follow the conventions of a training corpus, which `Conventions` infers from its vocabulary. A chunk
is a run of characters between spaces, such as `(didn't),`.
"""

import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from functools import cached_property
from itertools import pairwise

from neuralseq.corpus.words import Normaliser, compose
from neuralseq.tokenizer.by_character import CharacterRules
from neuralseq.tokenizer.characters import FLAG, JOINER, MARK, NO_BREAK, TERMINATOR, is_caseless, to_classes

_HYPHENATED = re.compile(r"([^\W\d]+)-([^\W\d]+)")
_MIN_PREFIX_COUNT = 3
# A corpus is taken to split compounds if they are a smaller share of its vocabulary than this.
# They are 0.1% in UD English EWT, which splits them, and 0.7% in WNUT-17, which does not.
_MAX_COMPOUND_SHARE = 0.003
# A corpus is taken to split clitics if words with an apostrophe inside are a smaller share than this.
# They are 0.3% of the vocabulary in UD English EWT, and 0.9% in WNUT-17.
_MAX_APOSTROPHE_SHARE = 0.005
_APOSTROPHE = re.compile(r"\w['’]\w")


class Conventions:
    """How a corpus was tokenised (abbreviations, clitics, hyphens), as inferred from its vocabulary.

    Args:
        vocabulary: The distinct tokens of the corpus. If it is not iterable, only look-ups are used, and no
            statistics on hyphens or clitics.
    """

    def __init__(self, vocabulary: Container[str]) -> None:
        self._vocabulary = vocabulary

    def has(self, word: str) -> bool:
        """Return whether the vocabulary has `word`, as it is or in another typographic form."""
        return word in self._normaliser

    def has_or_lower(self, word: str) -> bool:
        """Return whether the vocabulary has `word` or its lower-case form."""
        return self.has(word) or self.has(word.lower())

    def keeps_whole(self, word: str) -> bool:
        """Return whether `word` should stay one token because the vocabulary has it.

        In a corpus that splits clitics, an entry such as `It's` is an annotation error, and does not count.
        """
        return self.has(word) and not (self._splits_clitics and _APOSTROPHE.search(word))

    @cached_property
    def character_rules(self) -> CharacterRules | None:
        """How to split text if the corpus's tokens are characters, or None if they are words."""
        return CharacterRules.infer(self._words, self._normaliser)

    @cached_property
    def has_ordinals(self) -> bool:
        """Whether the corpus writes ordinal numbers as one token with a period, like German `19.`.

        Only numbers from 13 to 31 are tested, because lower ones also number the items of lists.
        """
        return sum(self.has(f"{number}.") for number in range(13, 32)) >= 3

    def splits_hyphen_after(self, word: str) -> bool:
        """Return whether a hyphen after `word` is its own token, as in `well - known` but not `e-mail`."""
        return self._splits_compounds and word.lower() not in self._prefixes

    @cached_property
    def _normaliser(self) -> Normaliser:
        """The look-up that finds a word in the vocabulary, however its quotes and accents are written."""
        return Normaliser(self._vocabulary)

    @cached_property
    def _words(self) -> list[str]:
        """The vocabulary as a list, which is empty if the vocabulary is not iterable."""
        return list(self._vocabulary) if isinstance(self._vocabulary, Iterable) else []

    @cached_property
    def _splits_clitics(self) -> bool:
        """Whether the corpus splits clitics off, judged by how few words have an apostrophe inside."""
        unsplit = sum(bool(_APOSTROPHE.search(word)) for word in self._words)
        return unsplit < _MAX_APOSTROPHE_SHARE * len(self._words)

    @cached_property
    def _hyphenated(self) -> list[tuple[str, ...]]:
        """The two parts, in lower case, of each vocabulary word that has one hyphen between letters."""
        return [match.groups() for word in self._words if (match := _HYPHENATED.fullmatch(word.lower()))]

    @cached_property
    def _prefixes(self) -> set[str]:
        """The frequent prefixes, such as `e` and `non`, that keep their hyphen even if compounds split."""
        uses = Counter(first for first, _ in self._hyphenated)
        return {first for first, count in uses.items() if count >= _MIN_PREFIX_COUNT}

    @cached_property
    def _splits_compounds(self) -> bool:
        """Whether the corpus splits hyphenated compounds, judged by how few of them its vocabulary has.

        The token `-` alone is not enough evidence, because nearly every corpus has it as a dash.
        """
        compounds = sum(first not in self._prefixes for first, _ in self._hyphenated)
        return self.has("-") and compounds < _MAX_COMPOUND_SHARE * len(self._words)


# Word tokenization. `_TOKEN` is matched against character classes (see `to_classes`), not the text itself.

_LETTER = rf"[\w{MARK}{JOINER}]"
# Every repetition that could fail after a long match is bounded or possessive, so matching takes linear time.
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
    | (?:[.!?{TERMINATOR}]++|(?P<repeated>[-*=~+<>#`'^$/\\|])(?P=repeated)++|{FLAG}{{2}}|[^{NO_BREAK}])
      (?:{MARK}|{JOINER}[^\w{NO_BREAK}]?)*+       # punctuation, or an emoji with all its parts
    """,
    re.VERBOSE,
)
_HYPHEN = re.compile(r"(?<!\d)-|-(?!\d)")
_LONGEST_WORD = 64  # A longer word is never split at its hyphens or apostrophes.


def split_chunk(chunk: str, conventions: Conventions) -> tuple[tuple[int, int], ...]:
    """Split a chunk of text without spaces into tokens, and return their (start, end) offsets in the chunk.

    A final period is split off even from an abbreviation, because only the context can tell whether it
    belongs to the word. See `period_is_part_of_word`.
    """
    if conventions.keeps_whole(chunk) and not (chunk.endswith(".") and chunk[-2:-1].isalnum()):
        return ((0, len(chunk)),)
    tokens: list[tuple[int, int]] = []
    for match in _TOKEN.finditer(to_classes(chunk)):
        start, end = match.span()
        if match["word"] and end - start <= _LONGEST_WORD:
            cuts = {start + cut for cut in _split_points(chunk[start:end], conventions)}
            tokens += pairwise(sorted({start, *cuts, end}))
        else:
            tokens.append((start, end))
    return tuple(tokens)


def _split_points(word: str, conventions: Conventions) -> Iterator[int]:
    """Yield the offsets in `word` at which the corpus would split it, at its hyphens and clitics."""
    if word.isalnum() or conventions.keeps_whole(word) or conventions.keeps_whole(word.lower()):
        return
    classes, start = to_classes(word), 0
    for apostrophe in re.finditer("'", classes):
        if cut := _clitic_boundary(word, apostrophe.start(), conventions):
            yield cut
    for hyphen in _HYPHEN.finditer(classes):
        if conventions.splits_hyphen_after(word[start : hyphen.start()]):
            yield from hyphen.span()
        start = hyphen.end()


def _clitic_boundary(word: str, apostrophe: int, conventions: Conventions) -> int | None:
    """Return the offset at which to split a clitic off `word`: before `n't`, before `'s` or after `l'`.

    Args:
        word: A word that contains an apostrophe.
        apostrophe: The offset of the apostrophe in the word.
        conventions: The corpus's conventions. If its vocabulary has no such clitic, the result is None.
    """
    cuts = [cut for cut in (apostrophe - 1, apostrophe) if conventions.has_or_lower(word[cut:])]
    if cuts:
        # If the vocabulary has both `a's` and `'s`, split `Obama's` where the first part is a known word.
        return next((cut for cut in cuts if conventions.has_or_lower(word[:cut])), cuts[-1])
    return apostrophe + 1 if conventions.has_or_lower(word[: apostrophe + 1]) else None


# Sentence splitting. `_POSSIBLE_END` finds the candidates, and `_ends_sentence` decides on each.

_POSSIBLE_END = re.compile(
    rf"""
      (?P<paragraph>(?:\r\n|\n|\r(?!\n))[ ]*+[\r\n])
    | (?P<stops>[.!?{TERMINATOR}]++(?:[ ][.!?](?!\S))*+)
      (?P<closers>(?:["')\]}}”*{MARK}]|“(?!\w)|[ {NO_BREAK}](?:”|\)|'')(?!\w))*+)
      (?:[ ][:;]-?[()DP](?!\S))?
    """,
    re.VERBOSE,
)
_CONTEXT = 24
"""The number of characters that are examined on each side of a possible sentence end."""
_LAST_WORD = re.compile(rf"(?<![\w{MARK}])\w[\w{MARK}]*+(?:[.'&,:/-][\w{MARK}]++)*+\Z")
_ITEM_NUMBER = re.compile(r"\s*\d{1,3}(\.\d+)*")
_NEXT = re.compile(r"\w+|[,;:]")
_INITIALS = re.compile(rf"(?:(?:[^\W\d]{MARK}*){{1,2}}\.)+(?:[^\W\d]{MARK}*){{1,2}}")
_NO_VOWELS = re.compile(r"[B-DF-HJ-NP-TV-XZb-df-hj-np-tv-xz][b-df-hj-np-tv-xz]{1,3}")
_THAI = re.compile("[\u0e01-\u0e4e]")  # Thai uses periods only in abbreviations.


def sentence_ends(text: str, conventions: Conventions) -> Iterator[int]:
    """Yield the character offset after each sentence of running text. The last offset is `len(text)`."""
    classes, start = to_classes(text), 0
    for match in _POSSIBLE_END.finditer(classes):
        if match["paragraph"] or _ends_sentence(match, text, start, conventions):
            start = match.end()
            yield start
    yield len(text)


def _ends_sentence(match: re.Match[str], text: str, start: int, conventions: Conventions) -> bool:
    """Return whether a run of punctuation marks ends a sentence.

    Args:
        match: The match of `_POSSIBLE_END`: the marks (`stops`), and closing quotes or brackets (`closers`).
        text: The whole text.
        start: The offset at which the current sentence starts.
        conventions: The corpus's conventions, which give its abbreviations.
    """
    stops, (first, end) = match["stops"], match.span()
    after, following = text[end : end + 1], _next_word(text, end)[:1]
    if TERMINATOR in stops:
        return not (text[first] == "．" and after.isdigit())
    if not after.isspace():  # Scripts without spaces sometimes end a sentence with an ASCII ! or ?.
        return "." not in stops and is_caseless(after) and is_caseless(text[first - 1 : first])
    if following in (",", ";", ":"):
        return False
    if first - start < _CONTEXT and _ITEM_NUMBER.fullmatch(text, start, first):
        return False
    if following.islower() and _last_word(text, first).istitle():
        return False  # As in `Yahoo! and` or `Canon Inc. and`.
    if stops == "." and text[first] == ".":
        is_quoted_within_sentence = match["closers"] and following.islower()
        return not (period_is_part_of_word(text, first, conventions) or is_quoted_within_sentence)
    return not following.islower() or not ("." in stops or match["closers"])


def period_is_part_of_word(text: str, period: int, conventions: Conventions) -> bool:
    """Return whether a period belongs to an abbreviation, an initial or an ordinal number.

    Args:
        text: The whole text.
        period: The offset of the `.` in the text.
        conventions: The corpus's conventions, which give its abbreviations and known words.
    """
    word, next_word = _last_word(text, period), _next_word(text, period)
    following = next_word[:1]
    if not word:
        return False
    if word[-1].isdigit():
        if len(word) == period and following and conventions.has(word + "."):
            return True  # The number of a list item.
        return word.isdigit() and len(word) <= 2 and _can_follow_ordinal(next_word, conventions)
    if conventions.has(word + ".") or _INITIALS.fullmatch(to_classes(word)) or _THAI.match(word[-1]):
        return True
    if not following:
        return False
    is_unit = word.islower() and _last_word(text, max(0, period - len(word) - 1))[-1:].isdigit()
    if len(compose(word)) == 1 and not is_caseless(word) and not is_unit:
        return True
    if conventions.has_or_lower(word):
        return following in ",;:"
    if following.islower() or following in ",;:":
        return len(compose(word)) <= 6
    return bool(_NO_VOWELS.fullmatch(word)) and not is_unit


def _can_follow_ordinal(word: str, conventions: Conventions) -> bool:
    """Return whether `word`, after a number and a period, continues the sentence, as in `am 3. Oktober`.

    A lower-case word does. A capitalised word does if the corpus has ordinals and never has it in lower case.
    """
    if word.istitle():
        return conventions.has_ordinals and not conventions.has(word.lower())
    return word.islower()


def _last_word(text: str, end: int) -> str:
    """Return the word that ends exactly at the offset `end` of `text`, or "" if there is none."""
    before = text[max(0, end - _CONTEXT) : end]
    match = _LAST_WORD.search(to_classes(before))
    return before[match.start() :] if match else ""


def _next_word(text: str, start: int) -> str:
    """Return the first word, comma, colon or semicolon within `_CONTEXT` characters of `start`, or ""."""
    match = _NEXT.search(text, start, start + _CONTEXT)
    return match[0] if match else ""
