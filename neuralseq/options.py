"""Calling a constructor with options that came from a config or a saved model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from neuralseq.errors import ConfigError, did_you_mean

T = TypeVar("T")

# Python would take the string "no" for true, so simple annotations are enforced.
_EXPECTED: dict[object, tuple[str, tuple[type, ...]]] = {
    bool: ("true or false", (bool,)),
    int: ("a whole number of at least 0", (int,)),
    int | None: ("a whole number of at least 0, or null", (int, type(None))),
    float: ("a number of at least 0", (int, float)),
    float | None: ("a number of at least 0, or null", (int, float, type(None))),
    str: ("a name", (str,)),
    str | None: ("a name, or null", (str, type(None))),
    Sequence[str]: ("a list of names", (list, tuple)),
    Mapping[str, str] | None: ("a mapping of names", (dict, type(None))),
}


def call_checked(function: Callable[..., T], owner: str, options: Mapping[str, Any], *arguments: Any) -> T:
    """`function(*arguments, **options)`, or a `ConfigError` that names `owner` if an option does not fit."""
    parameters = dict(list(inspect.signature(function).parameters.items())[len(arguments) :])
    is_open = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key, value in options.items():
        if key not in parameters and not is_open:
            raise ConfigError(f"{owner} has no option {key!r}; {did_you_mean(key, parameters)}")
        if key in parameters and parameters[key].annotation in _EXPECTED:
            words, types = _EXPECTED[parameters[key].annotation]
            if type(value) not in types or (isinstance(value, int | float) and not value >= 0):
                raise ConfigError(f"expected the {key} of {owner} to be {words}, got {value!r}")
    return function(*arguments, **options)


def at_least(least: int, name: str, value: int) -> int:
    """The `value` of a whole-number option, if it is large enough. `name` has its article: "a beam"."""
    if type(value) is not int or value < least:
        raise ConfigError(f"expected {name} of at least {least}, got {value!r}")
    return value
