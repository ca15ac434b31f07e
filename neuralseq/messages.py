"""Printing the package's progress messages and warnings to standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class _Formatter(logging.Formatter):
    """A log formatter that puts "warning: " before warnings and errors."""

    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + super().format(record)


@contextmanager
def show_messages(level: int = logging.INFO) -> Iterator[None]:
    """Print the package's log messages of `level` or above to standard error, within a `with` block.

    If the logger `neuralseq` already has a handler, that handler is used instead.
    """
    log, handler = logging.getLogger("neuralseq"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    previous = log.level
    if not log.handlers:
        log.addHandler(handler)
    log.setLevel(level)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(previous)
