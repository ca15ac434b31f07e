"""A cache on disk for files that take long to make, shared by all the runs of a user."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

from neuralseq.errors import ConfigError
from neuralseq.files import atomic_write, expand_home, remove_scratch
from neuralseq.formats.lines import read_chunks
from neuralseq.locks import Lock

logger = logging.getLogger(__name__)

CACHE_VARIABLE = "NEURALSEQ_CACHE"
"""The environment variable that names another folder for the cache."""


def cached(name: str, key: object, make: Callable[[Path], None]) -> Path:
    """Return the path of a cached file, after making it if it does not exist yet.

    If several processes ask for the same file at once, one makes it and the others wait.

    Args:
        name: The name of the file.
        key: JSON data that holds everything on which the file's contents depend.
        make: Writes the file to the path that it is given.
    """
    root = Path(expand_home(os.environ.get(CACHE_VARIABLE) or user_cache_path("neuralseq")))
    path = root / f"{Path(name).stem}-{digest(key)}" / name
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = Lock(path.with_name("lock"))
        if not lock.try_acquire():
            logger.info("Waiting for another process, which is making %s", path)
            lock.acquire()
    except OSError as error:
        raise ConfigError(
            f"the cache {root} cannot be written: {error.strerror}; set {CACHE_VARIABLE} to another folder"
        ) from None
    try:
        if not path.exists():
            remove_scratch(path.parent)
            with atomic_write(path) as scratch:
                make(scratch)
    finally:
        lock.release()
    return path


def digest(value: object) -> str:
    """Return a short hash of JSON data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def content_of(path: str) -> tuple[str, int]:
    """Return the hash of a file's contents and their size in bytes, both after any decompression."""
    content, size = hashlib.sha256(), 0
    for chunk in read_chunks(path):
        content.update(chunk)
        size += len(chunk)
    return content.hexdigest(), size
