"""Checking the arguments `X` and `y`, in any container, and converting `X` to the tokens of sentences."""

from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from itertools import chain
from typing import Any, SupportsFloat

import numpy as np

from neuralseq.errors import DataError
from neuralseq.tagging.linear.features import VECTOR_HINT, feature_tokens

Sequences = Iterable[Iterable[Any]]
"""One item for each sequence, with a token, the features of a token or a label at each position."""

_SIMPLE_TYPES = {str, bool, int, float}


def token_rows(X: Sequences, name: str) -> list[list[Any]]:
    """Return the tokens, or their features, as one list for each sequence. Errors call the input `name`."""
    rows = []
    for index, row in enumerate(_as_list(X, name, "sequences")):
        if type(row).__name__ == "ItemSequence":  # That of python-crfsuite cannot be iterated.
            row = row.items()
        rows.append(_as_list(row, f"{name}[{index}]", "tokens, or of their features"))
    return rows


def label_rows(y: Sequences, name: str) -> list[list[Any]]:
    """Return the labels as one list for each sequence. A string has a label in each character."""
    return [
        list(row) if isinstance(row, str) else list(map(plain, _as_list(row, f"{name}[{index}]", "labels")))
        for index, row in enumerate(_as_list(y, name, "sequences of labels"))
    ]


def check_lengths(first: Sequence[Sized], first_name: str, second: Sequence[Sized], second_name: str) -> None:
    """Raise a `DataError` unless the two inputs have the same number of sequences, of the same lengths."""
    if len(first) != len(second):
        raise DataError(f"{first_name} has {len(first)} sequences, but {second_name} has {len(second)}")
    for index, (a, b) in enumerate(zip(first, second, strict=True)):
        if len(a) != len(b):
            raise DataError(
                f"{first_name}[{index}] has {len(a)} tokens, but {second_name}[{index}] has {len(b)}"
            )


def as_words(rows: list[list[Any]], name: str) -> list[list[str]]:
    """Return rows of strings as sentences' tokens. Errors call the input `name`."""
    for index, row in enumerate(rows):
        for position, token in enumerate(row):
            if not isinstance(token, str):
                raise DataError(
                    f"expected a string as {name}[{index}][{position}], like the first token in training; "
                    f"got {token!r:.80}"
                )
    return [list(map(str, row)) for row in rows]


def as_feature_tokens(rows: list[list[Any]], name: str) -> list[list[str]]:
    """Return rows of feature dicts or lists as sentences' tokens, each a `FeatureToken`."""
    return [
        feature_tokens(_token_features(each, f"{name}[{index}][{n}]") for n, each in enumerate(row))
        for index, row in enumerate(rows)
    ]


def plain(value: Any) -> Any:
    """Return a NumPy scalar or array as Python's own number, string or list, and anything else as it is."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _as_list(items: Any, name: str, contents: str) -> list[Any]:
    """Return an ordered collection as a list. A table is refused, as iterating gives its column names."""
    if isinstance(items := plain(items), list):
        return items
    if (
        isinstance(items, str | bytes | Mapping | Set)
        or hasattr(items, "columns")
        or not isinstance(items, Iterable)
    ):
        raise DataError(
            f"expected {name} to be a list of {contents}, got the {type(items).__name__} {items!r:.80}"
        )
    return list(items)


def _token_features(features: Any, name: str) -> Any:
    """Return the checked features of one token, which an error calls `name`."""
    if isinstance(features, str | bytes) or not isinstance(features, Iterable):
        raise DataError(
            f"expected the features of a token, as a dict or a list of strings, as {name}; "
            f"got {features!r:.80}"
        )
    return _with_text_names(features, name)


def _with_text_names(features: Any, name: str) -> Any:
    """Return nested features with bytes decoded. A list of numbers is refused, as they would become names."""
    if isinstance(features, Mapping):
        if _SIMPLE_TYPES.issuperset(map(type, chain(features, features.values()))):
            return features
        return {_decoded(key): _with_text_names(value, name) for key, value in features.items()}
    features = _decoded(plain(features))
    if isinstance(features, str | SupportsFloat) or not isinstance(features, Iterable):
        return features
    names = list(map(_decoded, features))
    if not all(isinstance(each, str) for each in names):
        raise DataError(f"{name} has a list of features that are not all strings; {VECTOR_HINT}")
    return set(names) if isinstance(features, Set) else names


def _decoded(value: Any) -> Any:
    """Return bytes as the text that they are in UTF-8, and anything else as it is."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
