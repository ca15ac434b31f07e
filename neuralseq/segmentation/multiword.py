"""The expansion of multiword tokens into their words, by a dictionary or at split points."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from neuralseq.segmentation.graphemes import fold


def learn_expansions(tokens: Iterable[tuple[str, Sequence[str]]]) -> dict[str, list[str]]:
    """Return the most frequent words of each multiword token, by its folded form.

    Args:
        tokens: Each occurrence of a multiword token, as its form and its words.
    """
    counts = Counter(
        (fold(form), tuple(word if form.islower() else word.lower() for word in words))
        for form, words in tokens
    )
    return {form: list(words) for (form, words), _ in reversed(counts.most_common())}


def expand(form: str, words: Sequence[str]) -> list[str]:
    """Return the dictionary's `words` for the token `form`, written as that token is.

    Words that join up to the token are cut out of it, so they keep its case, accents and apostrophes. Other
    words get its case: `Du` gives `De le`, and `DU` gives `DE LE`.
    """
    if pieces := cut_into(form, words):
        return pieces
    if form.isupper() and len(form) > 1:
        return [word.upper() for word in words]
    return [words[0][0].title() + words[0][1:], *words[1:]] if form[0].istitle() else list(words)


def cut_into(form: str, words: Sequence[str]) -> list[str] | None:
    """Return the pieces of `form` that equal `words` when they are folded, or None if there are none."""
    cuts = [0]
    for word in map(fold, words):
        ends = (end for end in range(len(form), cuts[-1], -1) if fold(form[cuts[-1] : end]).strip() == word)
        if (end := next(ends, None)) is None:
            return None
        cuts.append(end)
    return [form[start:end].strip() for start, end in pairwise(cuts)] if cuts[-1] == len(form) else None


def split_points(form: str, words: Sequence[str]) -> list[int]:
    """Return the offsets in the multiword token `form` at which its `words` can be seen to meet.

    If the words do not join up to the token, these are the edges of the words that it ends with and then of
    those that it begins with. Spanish `dámelo`, which is `da me lo`, thus teaches the pieces `dá me lo`.
    """
    points, end, start, rest = [], len(form), 0, list(words)
    while len(rest) > 1 and form[1:end].endswith(rest[-1]):
        end -= len(rest.pop())
        points.append(end)
    while points and len(rest) > 1 and form[start : end - 1].startswith(rest[0]):
        start += len(rest.pop(0))
        points.append(start)
    return sorted(points)
