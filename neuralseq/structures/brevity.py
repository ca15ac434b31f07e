"""Sparing a process with little to do the wait for Numba."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_brief = ContextVar("is_brief", default=False)


@contextmanager
def brief_work() -> Iterator[None]:
    """Within this, and in this thread alone, a structure that has a way in plain torch takes it."""
    before = _is_brief.set(True)
    try:
        yield
    finally:
        _is_brief.reset(before)


def may_use_kernels() -> bool:
    return not _is_brief.get()
