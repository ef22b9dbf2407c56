"""Atomic writing."""

import contextlib
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

_PARTIAL = "." + "[0-9a-f]" * 32 + ".partial"
_PAUSES = 0.02, 0.1, 0.3  # seconds; on Windows a reader, such as a virus scanner, blocks a rename for a moment


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file beside `path` and move it there once it is whole. A failure leaves `path` as it was."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise OSError(f"{path} is a device or a pipe, which the new file would replace. Name a file.")
    path = Path(os.path.realpath(path))
    _remove_abandoned(path.parent)
    with _partial_file(path.parent) as (partial, stream):
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        if sys.platform == "win32":
            stream.close()  # it cannot rename an open file
        if path.is_file():
            shutil.copymode(path, partial)
        for pause in _PAUSES:
            with contextlib.suppress(PermissionError):
                return os.replace(partial, path)
            time.sleep(pause)
        os.replace(partial, path)


@contextlib.contextmanager
def _partial_file(folder: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """Open a new file, locked for as long as this process writes it."""
    while True:
        partial = folder / f".{uuid.uuid4().hex}.partial"
        try:
            with partial.open("xb") as stream:
                with contextlib.suppress(OSError):  # without locks, nobody can take the file for abandoned either
                    _lock(stream, wait=True)
                if partial.exists():  # or another writer cleared it away, just before the lock
                    yield partial, stream
                    return
        finally:
            partial.unlink(missing_ok=True)


def _remove_abandoned(folder: Path) -> None:
    """Remove the partial files of writers that were killed. Their locks died with them."""
    for partial in folder.glob(_PARTIAL):
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                partial.unlink()  # it refuses while the file is open
            else:
                with partial.open("r+b") as stream:
                    _lock(stream, wait=False)
                    partial.unlink()


def _lock(stream: BinaryIO, wait: bool) -> None:
    if sys.platform != "win32":
        fcntl.flock(stream, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
