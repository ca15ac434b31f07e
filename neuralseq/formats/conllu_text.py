"""The raw text behind a CoNLL-U sentence: `# text`, `SpaceAfter=No` and multiword tokens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

NO_SPACE = "SpaceAfter=No"
_TEXT = re.compile(r"^# *text *= ?(.*)", re.MULTILINE)
_GAP = re.compile(r"[\s\u200b]*")


@dataclass
class _Token:
    """What is typed as one, and the words that it stands for."""

    form: str
    has_space: bool
    words: list[str]


def text_and_offsets(block: str, words: list[str]) -> tuple[str, list[tuple[int, int]]] | None:
    """None if the lines say nothing of the text, or no longer hold these words."""
    tokens = _tokens(block)
    comment = _TEXT.search(block)
    if [word for token in tokens for word in token.words] != words:
        return None
    if comment and (starts := _align(tokens, comment[1])):
        text = comment[1]
    elif comment or NO_SPACE in block or len(tokens) < len(words):
        pieces = [token.form + " " * token.has_space for token in tokens[:-1]]
        text, starts = "".join(pieces) + tokens[-1].form, list(accumulate(map(len, pieces), initial=0))
    else:
        return None
    return text, [word for token, start in zip(tokens, starts, strict=True) for word in _words(token, start)]


def _tokens(block: str) -> list[_Token]:
    tokens: list[_Token] = []
    covered = 0
    for line in block.split("\n"):
        if not line[:1].isdigit():
            continue
        number, form, *_, misc = line.split("\t")
        has_space = NO_SPACE not in misc.split("|")
        if "-" in number:
            covered = int(number.partition("-")[2])
            tokens.append(_Token(form, has_space, []))
        elif number.isdigit() and int(number) <= covered:
            tokens[-1].words.append(form)
        elif number.isdigit():
            tokens.append(_Token(form, has_space, [form]))
    return tokens


def _align(tokens: list[_Token], text: str) -> list[int] | None:
    starts, position = [], 0
    for token in tokens:
        start = text.find(token.form, position)
        if start < 0 or not _GAP.fullmatch(text, position, start):
            return None
        starts.append(start)
        position = start + len(token.form)
    return starts if _GAP.fullmatch(text, position) else None


def _words(token: _Token, start: int) -> Iterator[tuple[int, int]]:
    if "".join(token.words) == token.form:
        return pairwise(accumulate(map(len, token.words), initial=start))
    return ((start, start + len(token.form)) for _ in token.words)
