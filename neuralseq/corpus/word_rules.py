"""Splitting a chunk, which is what stands between two blanks, into words and punctuation."""

import re
from collections.abc import Iterator
from itertools import pairwise

from neuralseq.corpus.conventions import Conventions
from neuralseq.corpus.outlines import FLAG, JOINER, MARK, NO_BREAK, STOP, outline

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
