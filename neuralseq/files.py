"""Writing that leaves either the old contents or the new, whatever interrupts it."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_SCRATCH = ".unfinished-"


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path at which to make a file or folder, which then takes the place of `path`."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        yield Path(path)  # A device or a pipe must be written to, not replaced.
        return
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    # Beside the target, because a rename is atomic only within one file system.
    scratch = target.with_name(f"{_SCRATCH}{uuid.uuid4().hex[:8]}.{target.name}")
    try:
        yield scratch
        for file in [scratch, *scratch.rglob("*")]:
            _flush(file)
        _replace(scratch, target)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # These name no file.
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        remove(scratch)


def remove_scratch(folder: Path) -> None:
    """Delete what writes that were killed have left in a folder. No other may be under way there."""
    for path in folder.glob(f"{_SCRATCH}*"):
        remove(path)


def _flush(path: Path) -> None:
    """Or after a power cut the new name could stand for contents that never reached the disk."""
    if path.is_file():
        with path.open("ab") as file:
            os.fsync(file.fileno())


def _replace(new: Path, target: Path) -> None:
    if not (new.is_dir() and target.is_dir()):
        new.replace(target)
        return
    old = target.rename(new.with_name(f"{new.name}.old"))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    remove(old)


def remove(path: Path) -> None:
    """Delete a file or folder if it is there."""
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")
