"""The helper that sklearn-crfsuite has in its module `utils`."""

from collections.abc import Iterable
from typing import Any


def flatten(y: Iterable[Iterable[Any]]) -> list[Any]:
    """Return the labels of all the sequences in `y` as one list."""
    return [label for labels in y for label in labels]
