"""Feature templates, such as `suffix3`, `lower[-1]` and `lower[-1]|pos`.

A view is computed once for each distinct word, and moved to a neighbour by indexing, so that Python does no
work for each token. Saved models name their features by these values, so a view must never change.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import fold, shape
from neuralseq.errors import ConfigError, did_you_mean

_PIECE = re.compile(r"\s*(?P<view>[^\[\]\s]+)(?:\[(?P<offset>[-+]?\d+)\])?\s*")
_AFFIX = re.compile(r"(prefix|suffix)([1-9]\d*)")
_EDGES = ["<s>", "</s>"]


def _case(word: str) -> str:
    if word.isupper():
        return "upper"
    return "title" if word.istitle() else "lower" if word.islower() else "other"


_WORD_VIEWS: dict[str, Callable[[str], str]] = {"word": str, "lower": fold, "shape": shape, "case": _case}
View = Callable[[list[str]], list[str]]
"""From distinct words to a value for each."""


class Column(NamedTuple):
    """One value for each token, as the distinct values and each token's place among them."""

    values: list[str]
    places: np.ndarray

    @staticmethod
    def of(items: Sequence[str]) -> "Column":
        numbers: dict[str, int] = {}
        places = np.array([numbers.setdefault(item, len(numbers)) for item in items], np.int64)
        return Column(list(numbers), places)

    def seen_as(self, values: list[str]) -> "Column":
        merged = Column.of(values)
        return Column(merged.values, merged.places[self.places])

    def joined(self, other: "Column") -> "Column":
        size = len(other.values)
        pairs, places = np.unique(self.places * size + other.places, return_inverse=True)
        return Column([f"{self.values[p // size]}|{other.values[p % size]}" for p in pairs.tolist()], places)


class Templates:
    """Turns sentences into a column for each template.

    Args:
        layers: The layers that the input brings, which are views too.
        lists: Named lists of words and phrases. A list's view is B or I inside a match, and O elsewhere.
        views: Any further views of a word.
    """

    def __init__(
        self,
        templates: Sequence[str],
        layers: Sequence[str],
        lists: Mapping[str, list[str]],
        views: Mapping[str, View],
    ) -> None:
        self.names = list(templates)
        self._layers, self._views = layers, views
        self._lists = {
            name: {tuple(fold(entry).split()) for entry in entries} for name, entries in lists.items()
        }
        self._pieces = [
            [self._parse(piece, template) for piece in template.split("|")] for template in templates
        ]

    @property
    def views(self) -> set[str]:
        return {view for pieces in self._pieces for view, _ in pieces}

    def columns(self, sentences: Sequence[Sentence]) -> list[Column]:
        words = Column.of([token for sentence in sentences for token in sentence.tokens])
        folded = words.seen_as([fold(word) for word in words.values])
        views = {name: self._view(name, sentences, words, folded) for name in self.views}
        lengths = np.array([len(sentence.tokens) for sentence in sentences])
        tokens, ends = np.arange(lengths.sum()), lengths.cumsum()
        first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)

        def moved(view: str, offset: int) -> Column:
            if offset == 0:
                return views[view]
            (values, places), at = views[view], tokens + offset
            edge, is_outside = len(values) + (offset > 0), (at < first) | (at > last)
            return Column(values + _EDGES, np.where(is_outside, edge, places.take(at, mode="clip")))

        return [reduce(Column.joined, (moved(*piece) for piece in pieces)) for pieces in self._pieces]

    def _parse(self, piece: str, template: str) -> tuple[str, int]:
        if not (match := _PIECE.fullmatch(piece)):
            raise ConfigError(f"cannot read the template {template!r}; expected one like lower[-1]|suffix3")
        view, known = match["view"], [*self._layers, *self._lists, *self._views, *_WORD_VIEWS]
        if view not in known and not _AFFIX.fullmatch(view):
            raise ConfigError(
                f"unknown view {view!r} in a template; {did_you_mean(view, [*known, 'prefixN', 'suffixN'])}"
            )
        return view, int(match["offset"] or 0)

    def _view(self, name: str, sentences: Sequence[Sentence], words: Column, folded: Column) -> Column:
        if name in self._layers:
            return Column.of([tag for sentence in sentences for tag in sentence.tags[name]])
        if name in self._lists:
            match = partial(_mark_matches, self._lists[name], max(map(len, self._lists[name]), default=0))
            return Column.of([mark for sentence in sentences for mark in match(sentence.tokens)])
        if name in self._views:
            return words.seen_as(self._views[name](words.values))
        if affix := _AFFIX.fullmatch(name):
            part = slice(int(affix[2])) if affix[1] == "prefix" else slice(-int(affix[2]), None)
            return folded.seen_as([word[part] for word in folded.values])
        if name == "lower":
            return folded
        return words.seen_as([_WORD_VIEWS[name](word) for word in words.values])


def _mark_matches(entries: set[tuple[str, ...]], longest: int, tokens: list[str]) -> list[str]:
    """The longest match at each place, from left to right. A token may itself hold several words."""
    pieces = [fold(token).split() for token in tokens]
    marks: list[str] = []
    while (start := len(marks)) < len(tokens):
        ends = range(min(len(tokens), start + longest), start, -1)
        end = next((end for end in ends if tuple(chain(*pieces[start:end])) in entries), start)
        marks += ["B", *"I" * (end - start - 1)] if end > start else ["O"]
    return marks
