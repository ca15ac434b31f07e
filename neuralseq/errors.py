"""The errors that a user can fix. The command line prints them as one line, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class NeuralseqError(ValueError):
    """The base class of errors caused by wrong input or settings. The message names the cause.

    Example:
        >>> try:
        ...     neuralseq.load("runs/missing")
        ... except NeuralseqError as error:
        ...     message = str(error)
    """


class DataError(NeuralseqError):
    """Raised when a corpus, a file of word vectors or a sentence cannot be used."""


class ModelError(NeuralseqError):
    """Raised when a saved model or a checkpoint cannot be loaded."""


class ConfigError(NeuralseqError):
    """Raised when a setting or an argument is unknown, has a wrong value, or conflicts with another."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown `name`: the closest of `known`, then all of them."""
    known = sorted(known)
    nearest = get_close_matches(name, known, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}known: {', '.join(known) or 'none'}"
