"""The optional dependencies, which pyproject.toml groups into extras."""

from collections.abc import Iterator
from contextlib import contextmanager

from neuralseq.errors import ConfigError


class MissingExtraError(ConfigError, ModuleNotFoundError):
    """Raised when a feature needs a package that is not installed. It is also an `ImportError`."""


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Within a `with` block, turn the failed import of an optional package into an error that names `extra`.

    Args:
        extra: The name of the extra in pyproject.toml.
        feature: What needs the extra. It is the subject of the message, as in "exporting to ONNX".
    """
    try:
        yield
    except MissingExtraError:
        raise
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package in ("", "neuralseq"):
            raise
        missing = MissingExtraError(
            f"{feature} needs the extra {extra!r}, as {package} is not installed; "
            f"in a checkout of neuralseq, run: pip install '.[{extra}]'"
        )
        missing.name = package
        raise missing from None
