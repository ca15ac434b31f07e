"""Changing the case of tokens, and telling how a text is cased."""

from collections.abc import Iterable

from neuralseq.corpus.words import compose

LOWER, CAPITALS, MIXED = "in lower case", "in capitals", "in mixed case"
"""The results of `casing_of`, in the words that a message uses."""
FEWEST_WORDS = 100
"""The number of distinct words that it takes to tell the case of a text."""


def in_lower_case(token: str) -> str:
    """Return `token` in lower case. Turkish `İ` becomes a plain `i`."""
    return token.replace("İ", "i").lower()


def in_capitals(token: str) -> str:
    """Return `token` in capitals. A single character stays single, for the models that tag characters."""
    capitals = token.upper()
    if len(capitals) == len(token):
        return capitals
    return token if len(token) == 1 else compose(capitals)


def casing_of(words: Iterable[str]) -> str | None:
    """Return `LOWER`, `CAPITALS` or `MIXED` for a text with the distinct `words`, or None if it is unclear.

    It is unclear if there are few words, if most are in a script without case, or if they are between two of
    the kinds. Words with anything but letters, such as `-LRB-` or `<UNK>`, are not counted.
    """
    words = list(filter(str.isalpha, words))
    cased = [word for word in words if word.lower() != word.upper()]
    if len(cased) < max(FEWEST_WORDS, len(words) / 2):
        return None
    lower, capitals = (sum(map(test, cased)) / len(cased) for test in (str.islower, str.isupper))
    if lower > 0.99:
        return LOWER
    if capitals > 0.95:
        return CAPITALS
    return MIXED if lower < 0.95 and capitals < 0.5 else None
