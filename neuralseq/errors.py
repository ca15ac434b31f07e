"""Errors that a user can mend. The command line prints these as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class NeuralseqError(ValueError):
    """A mistake in the input, with a message that names its cause."""


class DataError(NeuralseqError):
    """A corpus, a file of vectors or a sentence that cannot be used."""


class ModelError(NeuralseqError):
    """A saved model or checkpoint that cannot be opened."""


class ConfigError(NeuralseqError):
    """A setting that cannot be honoured."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and all of them."""
    known = sorted(known)
    nearest = get_close_matches(name, known, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}known: {', '.join(known) or 'none'}"
