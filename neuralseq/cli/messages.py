"""Progress and errors, on stderr."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from neuralseq.errors import NeuralseqError


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


@contextmanager
def reporting() -> Iterator[None]:
    """Show the package's messages, and end on a user's mistake with one line and a non-zero status."""
    log, handler = logging.getLogger("neuralseq"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    level = log.level
    if not log.handlers:
        log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Keep Python from complaining when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (NeuralseqError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
