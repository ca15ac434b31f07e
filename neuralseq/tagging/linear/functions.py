"""Features that are given in Python: by the user's functions, or with each token as in python-crfsuite."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.plugins import HOW_TO_PLUG_IN, import_installed

Features = Mapping[str, Any] | Iterable[str] | None
Function = TypeVar("Function", bound=Callable[..., Features])


class FeatureFunction(NamedTuple):
    call: Callable[..., Features]
    sees_previous_tag: bool


_FUNCTIONS: dict[str, FeatureFunction] = {}


def feature_function(function: Function) -> Function:
    """Register `function(sentence, position)` or `function(sentence, position, previous_tag)` by its name.

    It returns features as python-crfsuite takes them. The previous tag is None at the first token.
    """
    _FUNCTIONS[function.__name__] = FeatureFunction(function, len(inspect.signature(function).parameters) > 2)
    return function


def find_function(name: str) -> FeatureFunction:
    import_installed(name)
    if name not in _FUNCTIONS:
        raise ConfigError(f"unknown feature function {name!r}; {choices(name, _FUNCTIONS)}. {HOW_TO_PLUG_IN}")
    return _FUNCTIONS[name]


def flatten(features: Features, prefix: str = "") -> Iterator[tuple[str, float]]:
    """Names and values. A string is a feature of value 1, a number is a value, and a collection nests."""
    if isinstance(features, Mapping):
        for key, value in features.items():
            if isinstance(value, int | float) or (hasattr(value, "dtype") and not isinstance(value, str)):
                yield f"{prefix}{key}", float(value)
            else:
                yield from flatten(value, f"{prefix}{key}:")
    elif isinstance(features, str):
        yield prefix + features, 1.0
    elif isinstance(features, Iterable):
        yield from ((f"{prefix}{name}", 1.0) for name in features)
    elif features is not None:
        raise DataError(f"expected features as a dict, a list of strings or None, got {features!r:.80}")


class FeatureToken(str):
    """A token that is known only by its features."""

    features: Features

    @classmethod
    def of(cls, features: Features) -> Self:
        token = cls("_")
        token.features = features
        return token


@feature_function
def given(sentence: Sentence, position: int) -> Features:
    token = sentence.tokens[position]
    if not isinstance(token, FeatureToken):
        raise DataError(
            f"{sentence.place}: the model was trained on a dict of features a token, and needs those"
        )
    return token.features
