"""What a process that the package has started owes to its parent."""

import multiprocessing
import os
import threading


def end_with_parent() -> None:
    """A parent that was killed outright must leave no one holding memory, or writing in its folder."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
