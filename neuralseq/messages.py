"""Showing text to a person: progress messages, warnings and results, without raw control characters.

Labels, tokens and file names come from outside, and a terminal obeys the control characters in them. All that
the package prints therefore passes through `escape_controls`, in the log formatter or in `show`.
"""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""Matches control characters, which a terminal obeys and XML forbids; line separators; the bidirectional
overrides and isolates, which would reorder the text around them; and surrogates and non-characters."""


def escape_controls(text: str, keep: str = "") -> str:
    r"""Replace each unsafe character that is not in `keep` by a visible escape, such as `\x1b` or `\n`."""
    return UNSAFE.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


def show(text: str) -> None:
    """Print lines of text to standard output, with every unsafe character but the line feed escaped.

    Code that lays out a table must escape its cells first, or their widths and line breaks would be wrong.
    """
    print(escape_controls(text, keep="\n"))


class _Formatter(logging.Formatter):
    """A log formatter that makes each message one safe line, with "warning: " before warnings and errors."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + escape_controls(record.message)

    def format(self, record: logging.LogRecord) -> str:
        return escape_controls(super().format(record), keep="\n")  # A traceback may follow the message.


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


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that receives the package's warnings within a `with` block. They are still logged."""
    messages: list[str] = []

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    log, handler = logging.getLogger("neuralseq"), Recorder(logging.WARNING)
    log.addHandler(handler)
    try:
        yield messages
    finally:
        log.removeHandler(handler)
