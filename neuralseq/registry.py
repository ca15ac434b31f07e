"""The table of names from which configs and saved models build their classes."""

from collections.abc import Callable
from importlib import import_module
from typing import TypeVar

from neuralseq.errors import ConfigError, choices
from neuralseq.plugins import HOW_TO_PLUG_IN, import_installed

T = TypeVar("T")

_CLASSES: dict[str, list[type]] = {}
# The package's own parts are plugins too. Each module is imported only when those before it lack a name, as
# the later ones bring SciPy and Numba, which take longer to import than a tagger does to load and run.
_BUILT_IN = (
    "nn.network",
    "nn.embedders",
    "nn.encoders",
    "tagging.heads",
    "tagging.ensemble",
    "tagging.markov.tnt",
    "tagging.markov.tagger",
    "dependency.biaffine",
    "dependency.chen_manning",
    "spelling.corrector",
    "spelling.detector",
    "tagging.linear.crf",
    "tagging.linear.conditional",
    "tagging.linear.counted",
    "constituency.chart_parser",
    "constituency.classifier",
    "constituency.pcfg",
    "constituency.recursive",
)


def register(name: str) -> Callable[[type[T]], type[T]]:
    """A class decorator that lets configs and saved models refer to the class by `name`."""
    if not isinstance(name, str):
        raise TypeError(f'expected a name, as in @register("mine"), got {name!r}')

    def add(cls: type[T]) -> type[T]:
        _CLASSES.setdefault(name, []).append(cls)
        return cls

    return add


def lookup(kind: type[T], name: str) -> type[T]:
    """The subclass of `kind` that is registered as `name`.

    A user's own comes before the package's, so that a name which a later release adds breaks no one. A name
    is only ever a key: no module is imported because a file spells out its path.
    """
    import_installed(name)
    for module in _BUILT_IN:
        import_module(f"neuralseq.{module}")
        if found := [cls for cls in _CLASSES.get(name, ()) if issubclass(cls, kind)]:
            return max(reversed(found), key=lambda cls: not cls.__module__.startswith("neuralseq."))
    known = [key for key, classes in _CLASSES.items() if any(issubclass(cls, kind) for cls in classes)]
    raise ConfigError(f"unknown {kind.__name__.lower()} {name!r}; {choices(name, known)}. {HOW_TO_PLUG_IN}")
