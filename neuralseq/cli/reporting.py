"""How a command ends when it cannot go on."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from neuralseq.errors import NeuralseqError
from neuralseq.messages import show_messages


@contextmanager
def reporting() -> Iterator[None]:
    """Show the package's messages, and end on a user's mistake with one line and a non-zero status."""
    try:
        with show_messages():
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
