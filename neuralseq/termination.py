"""Ending processes cleanly, without leaving child processes or half-written files behind."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into `SystemExit` within a `with` block, so that `finally` clauses run.

    By default the signal skips them, which would leave child processes and half-written files.
    """
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def exit_with_parent() -> None:
    """Make this child process exit as soon as its parent process ends.

    Otherwise the children of a killed parent would go on holding memory and writing to its folder.
    """
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
