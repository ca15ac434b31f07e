"""Showing the package's progress and warnings, on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + super().format(record)


@contextmanager
def show_messages(level: int = logging.INFO) -> Iterator[None]:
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
