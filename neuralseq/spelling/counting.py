"""What text says of its language: the counts of its words and bigrams, and how it uses capitals."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from neuralseq.corpus.corrections import corrected_tokens
from neuralseq.corpus.sentence import Sentence
from neuralseq.spelling.typed import has_dotless_i, typed

Key = TypeVar("Key")
_CAPITALS_IN_GERMAN = 0.25  # Below its share of capitalised words, and above that of English news.


class NgramCounts(NamedTuple):
    words: Mapping[str, float]
    bigrams: Mapping[tuple[str, str], float]

    def at_least(self, count: float) -> "NgramCounts":
        return self._replace(words={word: n for word, n in self.words.items() if n >= count})

    def mixed(self, text: "NgramCounts", share: float) -> "NgramCounts":
        """With a small text's words as a `share` of all, and each of its bigrams as the rarest here."""
        if not (share and text.words and self.words):
            return self
        scale = share / (1 - share) * sum(self.words.values()) / sum(text.words.values())
        unit = min(self.bigrams.values(), default=1)
        return NgramCounts(_added(self.words, text.words, scale), _added(self.bigrams, text.bigrams, unit))


def _added(counts: Mapping[Key, float], others: Mapping[Key, float], scale: float) -> dict[Key, float]:
    return {**counts, **{key: counts.get(key, 0) + scale * count for key, count in others.items()}}


def count_words(text: Sequence[Sentence]) -> NgramCounts:
    """The words of the text as it was meant, and the pairs that nothing parts."""
    words: Counter[str] = Counter()
    bigrams: Counter[tuple[str, str]] = Counter()
    dotless_i = has_dotless_i(token for sentence in text for token in sentence.tokens)
    for sentence in text:
        keys = [typed(token, dotless_i).key for token in corrected_tokens(sentence)]
        words.update(filter(None, keys))
        bigrams.update(filter(all, pairwise(keys)))
    return NgramCounts(words, bigrams)


def names_have_capitals(text: Iterable[Sentence]) -> bool:
    """False if so many words within sentences have a capital that it must mean something else."""
    tokens = (typed(token) for sentence in text for token in sentence.tokens[1:])
    capitals = Counter(token.is_capitalised for token in tokens if token.key and not token.is_oddly_cased)
    return capitals[True] <= _CAPITALS_IN_GERMAN * capitals.total()
