"""The ways to define the features of a linear tagger: templates, gazetteers and Python functions.

A *view* gives each token one string: its suffix, its shape, its tag in an input layer, or whether it is in a
gazetteer (a list of known names, given as `model.lists`). A *template* joins one or more views, each of the
token or of a neighbour, as in `suffix3`, `lower[-1]` and `lower[-1]|pos`. Saved models name their features by
these strings, so a view must never change.

A view of a word is computed once for each distinct word, and is shifted to the neighbours by array indexing,
so that Python does no work for each token. A *feature function* is slower, but can compute anything.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import partial, reduce
from itertools import chain
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import fold, shape
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.plugins import HOW_TO_PLUG_IN, import_installed

View = Callable[[list[str]], list[str]]
"""A function from a list of distinct words to one string for each word."""
TokenFeatures = Mapping[str, Any] | Iterable[str] | None
"""The features of one token, in any form that a feature function may return."""
Function = TypeVar("Function", bound=Callable[..., TokenFeatures])

FEATURE_DICTS = "<given>"
"""The name of the built-in feature function that reads a `FeatureToken`. No user's function can have it."""
VECTOR_HINT = "give a vector as a dict with a key for each dimension"

_VIEW_AND_OFFSET = re.compile(r"\s*(?P<view>[^\[\]\s]+)(?:\[(?P<offset>[-+]?\d+)\])?\s*")
_AFFIX = re.compile(r"(prefix|suffix)([1-9]\d*)")
_BOUNDARIES = ["<s>", "</s>"]  # The value of any view before the first token, and after the last.


def _letter_case(word: str) -> str:
    """Return "upper", "title", "lower" or "other", by the word's capitalisation."""
    if word.isupper():
        return "upper"
    return "title" if word.istitle() else "lower" if word.islower() else "other"


_WORD_VIEWS: dict[str, Callable[[str], str]] = {"word": str, "shape": shape, "case": _letter_case}


class Column(NamedTuple):
    """One string for each token of a batch, stored so that a repeated string is held only once.

    Attributes:
        values: The distinct strings.
        indices: For each token, the index of its string in `values`, `[tokens]`.
    """

    values: list[str]
    indices: np.ndarray

    @staticmethod
    def of(items: Sequence[str]) -> "Column":
        """Return the column that has `items` as the strings of its tokens."""
        numbers: dict[str, int] = {}
        indices = np.array([numbers.setdefault(item, len(numbers)) for item in items], np.int64)
        return Column(list(numbers), indices)

    def mapped_to(self, values: list[str]) -> "Column":
        """Return the column in which each of `self.values` is replaced by the matching item of `values`."""
        merged = Column.of(values)
        return Column(merged.values, merged.indices[self.indices])

    def joined(self, other: "Column") -> "Column":
        """Return the conjunction of two columns, in which each token has both its strings joined by `|`."""
        size = len(other.values)
        pairs, indices = np.unique(self.indices * size + other.indices, return_inverse=True)
        return Column([f"{self.values[p // size]}|{other.values[p % size]}" for p in pairs.tolist()], indices)


class Templates:
    """Parsed feature templates, which give each token one string for each template.

    Args:
        templates: The templates, such as `lower[-1]|suffix3`.
        layers: The names of the input's layers of tags. Each can be used as a view.
        gazetteers: The words and phrases of each gazetteer, by its name. The view of that name is `B` at the
            first token of a match, `I` at its other tokens, and `O` elsewhere.
        views: Any further views of a word, by name.

    Raises:
        ConfigError: If a template is malformed or names an unknown view.
    """

    def __init__(
        self,
        templates: Sequence[str],
        layers: Sequence[str],
        gazetteers: Mapping[str, list[str]],
        views: Mapping[str, View],
    ) -> None:
        self.names = list(templates)
        self._layers, self._views = layers, views
        self._gazetteers = {
            name: {tuple(fold(entry).split()) for entry in entries} for name, entries in gazetteers.items()
        }
        self._parsed = [[self._parse(part, name) for part in name.split("|")] for name in templates]

    @property
    def views(self) -> set[str]:
        """The names of the views that the templates use."""
        return {view for parts in self._parsed for view, _ in parts}

    def columns(self, sentences: Sequence[Sentence]) -> list[Column]:
        """Return a column for each template, with its value at every token of the concatenated sentences."""
        words = Column.of([token for sentence in sentences for token in sentence.tokens])
        folded = words.mapped_to([fold(word) for word in words.values])
        views = {name: self._view(name, sentences, words, folded) for name in self.views}
        lengths = np.array([len(sentence.tokens) for sentence in sentences])
        tokens, ends = np.arange(lengths.sum()), lengths.cumsum()
        first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)

        def shifted(view: str, offset: int) -> Column:
            """Return the view at `offset` from each token, or a boundary marker outside the sentence."""
            if offset == 0:
                return views[view]
            (values, indices), at = views[view], tokens + offset
            boundary, is_outside = len(values) + (offset > 0), (at < first) | (at > last)
            return Column(values + _BOUNDARIES, np.where(is_outside, boundary, indices.take(at, mode="clip")))

        return [reduce(Column.joined, (shifted(*part) for part in parts)) for parts in self._parsed]

    def _parse(self, part: str, template: str) -> tuple[str, int]:
        """Return the view's name and the offset in one `part` of a `template`, such as `lower[-1]`."""
        if not (match := _VIEW_AND_OFFSET.fullmatch(part)):
            raise ConfigError(f"cannot read the template {template!r}; expected one like lower[-1]|suffix3")
        view, known = match["view"], [*self._layers, *self._gazetteers, *self._views, *_WORD_VIEWS, "lower"]
        if view not in known and not _AFFIX.fullmatch(view):
            hint = did_you_mean(view, [*known, "prefixN", "suffixN"])
            raise ConfigError(f"unknown view {view!r} in a template; {hint}")
        return view, int(match["offset"] or 0)

    def _view(self, name: str, sentences: Sequence[Sentence], words: Column, folded: Column) -> Column:
        """Compute one view at every token.

        Args:
            name: The name of the view.
            sentences: The sentences of the batch.
            words: Their tokens.
            folded: Their tokens in lower case, with 0 for each digit.
        """
        if name in self._layers:
            return Column.of([tag for sentence in sentences for tag in sentence.tags[name]])
        if (entries := self._gazetteers.get(name)) is not None:
            match = partial(_match_gazetteer, entries, max(map(len, entries), default=0))
            return Column.of([tag for sentence in sentences for tag in match(sentence.tokens)])
        if name in self._views:
            return words.mapped_to(self._views[name](words.values))
        if affix := _AFFIX.fullmatch(name):
            part = slice(int(affix[2])) if affix[1] == "prefix" else slice(-int(affix[2]), None)
            return folded.mapped_to([word[part] for word in folded.values])
        if name == "lower":
            return folded
        return words.mapped_to([_WORD_VIEWS[name](word) for word in words.values])


def _match_gazetteer(entries: set[tuple[str, ...]], longest: int, tokens: list[str]) -> list[str]:
    """Return `B`, `I` or `O` for each token, marking a gazetteer's longest matches from left to right.

    Args:
        entries: The gazetteer's entries, each a tuple of words that have been through `fold`.
        longest: The number of words in the longest entry.
        tokens: The tokens of a sentence. A token may itself hold several words.
    """
    words = [fold(token).split() for token in tokens]
    tags: list[str] = []
    while (start := len(tags)) < len(tokens):
        ends = range(min(len(tokens), start + longest), start, -1)
        end = next((end for end in ends if tuple(chain(*words[start:end])) in entries), start)
        tags += ["B", *"I" * (end - start - 1)] if end > start else ["O"]
    return tags


class FeatureFunction(NamedTuple):
    """A registered feature function, and whether it takes the previous tag as a third argument."""

    call: Callable[..., TokenFeatures]
    sees_previous_tag: bool


class FeatureToken(str):
    """A token that has no text, only the `features` that the user gave for it, as in python-crfsuite."""

    features: TokenFeatures

    @classmethod
    def of(cls, features: TokenFeatures) -> Self:
        """Return a token with the placeholder text `_` that holds `features`."""
        token = cls("_")
        token.features = features
        return token


def feature_tokens(sequence: Iterable[TokenFeatures]) -> list[str]:
    """Return a `FeatureToken` for the features of each token of one sequence."""
    if isinstance(sequence, Mapping) or not isinstance(sequence, Iterable):
        raise DataError(f"expected a sequence as a list with each token's features, got {sequence!r:.80}")
    return [FeatureToken.of(features) for features in sequence]


def _features_of_token(sentence: Sentence, position: int) -> TokenFeatures:
    """Return the features that the `FeatureToken` at `position` holds. This is `FEATURE_DICTS`."""
    token = sentence.tokens[position]
    if not isinstance(token, FeatureToken):
        raise DataError(f"{sentence.place}: the model was trained on feature dicts, and needs one per token")
    return token.features


_FUNCTIONS = {FEATURE_DICTS: FeatureFunction(_features_of_token, sees_previous_tag=False)}


def feature_function(function: Function) -> Function:
    """Register a function under its own name, so that `model.functions=[name]` adds it to a linear tagger.

    A saved model holds only the function's name, so import the function before loading the model.

    Args:
        function: A function of `(sentence, position)`, or of `(sentence, position, previous_tag)`. The second
            kind is called for every possible previous tag, and with None at the first token; only `memm` and
            `crf` accept it. It returns the token's features as a list of strings, a dict, or None. The dict
            `{"word": "a", "size": 0.5}` is the feature `word:a` with the value 1, and `size` with 0.5.

    Returns:
        The same function, so that this can be used as a decorator.

    Example:
        >>> @feature_function
        ... def hyphens(sentence, position):
        ...     return {"count": sentence.tokens[position].count("-")}
    """
    _FUNCTIONS[function.__name__] = FeatureFunction(function, len(inspect.signature(function).parameters) > 2)
    return function


def find_function(name: str) -> FeatureFunction:
    """Return the feature function that is registered as `name`, or raise a `ConfigError`."""
    import_installed(name)
    if name not in _FUNCTIONS:
        hint = did_you_mean(name, _FUNCTIONS.keys() - {FEATURE_DICTS})
        raise ConfigError(f"unknown feature function {name!r}; {hint}. {HOW_TO_PLUG_IN}")
    return _FUNCTIONS[name]


def flatten(features: TokenFeatures, prefix: str = "") -> Iterator[tuple[str, float]]:
    """Yield the name and the value of each feature that a feature function returned.

    Args:
        features: A string is a feature with the value 1, and so is each string of a list. In a dict, a number
            is the value of its key, and anything else is flattened with `key:` before its names.
        prefix: The text to put before every name.
    """
    if isinstance(features, Mapping):
        for key, value in features.items():
            name = f"{prefix}{key}"
            if isinstance(value, str):
                yield name + ":" + value, 1.0
            elif hasattr(value, "__float__"):
                try:
                    yield name, float(value)
                except (TypeError, ValueError, RuntimeError):
                    raise DataError(f"the feature {name!r} is not one number; {VECTOR_HINT}") from None
            else:
                yield from flatten(value, name + ":")
    elif isinstance(features, str):
        yield prefix + features, 1.0
    elif isinstance(features, Iterable):
        names = [f"{prefix}{name}" for name in features]
        # The order of a set changes from one process to the next, and the rounding of the weights with it.
        yield from ((name, 1.0) for name in (sorted(names) if isinstance(features, Set) else names))
    elif features is not None:
        raise DataError(f"expected features as a dict, a list of strings or None, got {features!r:.80}")
