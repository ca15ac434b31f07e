"""Features that are given in Python: by the user's functions, or with each token as in python-crfsuite."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, did_you_mean
from neuralseq.plugins import HOW_TO_PLUG_IN, import_installed

GIVEN = "<given>"
"""The function that reads a `FeatureToken`, under a name that no user's function can take."""

TokenFeatures = Mapping[str, Any] | Iterable[str] | None
Function = TypeVar("Function", bound=Callable[..., TokenFeatures])


class FeatureFunction(NamedTuple):
    call: Callable[..., TokenFeatures]
    sees_previous_tag: bool


_FUNCTIONS: dict[str, FeatureFunction] = {}


def feature_function(function: Function) -> Function:
    """A decorator that lets `model.functions=[its_name]` add the function's features to a linear tagger.

    It takes `(sentence, position)`, or `(sentence, position, previous_tag)` with None at the first token. The
    second kind is called for every possible previous tag, and only `memm` and `crf` accept it.

    It returns a list of strings, None, or a dict: `{"word": "a", "size": 0.5}` is the feature `word:a` with
    the value 1, and `size` with 0.5. A saved model holds only its name, so import it before loading one.
    """
    _FUNCTIONS[function.__name__] = FeatureFunction(function, len(inspect.signature(function).parameters) > 2)
    return function


def find_function(name: str) -> FeatureFunction:
    import_installed(name)
    if name not in _FUNCTIONS:
        raise ConfigError(
            f"unknown feature function {name!r}; {did_you_mean(name, _FUNCTIONS)}. {HOW_TO_PLUG_IN}"
        )
    return _FUNCTIONS[name]


def flatten(features: TokenFeatures, prefix: str = "") -> Iterator[tuple[str, float]]:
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

    features: TokenFeatures

    @classmethod
    def of(cls, features: TokenFeatures) -> Self:
        token = cls("_")
        token.features = features
        return token


def _given(sentence: Sentence, position: int) -> TokenFeatures:
    token = sentence.tokens[position]
    if not isinstance(token, FeatureToken):
        raise DataError(
            f"{sentence.place}: the model was trained on a dict of features a token, and needs those"
        )
    return token.features


_FUNCTIONS[GIVEN] = FeatureFunction(_given, sees_previous_tag=False)
