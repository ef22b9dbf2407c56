"""Get the bytes of a file or of standard input, out of whatever they are packed in."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from sklearn_gctf import limits
from sklearn_gctf._text import quoted
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.grid import check_size

STANDARD_INPUT = "-"
ZIP = b"PK\x03\x04"

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,  # the level, then the start of a block or the end of an empty stream
    rb"\xfd7zXZ": lzma.open,
}
_MOST_LAYERS = 3
_PIECE = 2**22  # bytes


def read_bytes(path: str) -> bytes:
    """Return a file's content, unpacked."""
    if path == STANDARD_INPUT:
        content = _read_within_limit(path, sys.stdin.buffer)
    else:
        file = os.path.expanduser(path)
        check_size(path, os.path.getsize(file), "MAX_FILE_BYTES", "bytes")
        with open(file, "rb") as stream:
            content = stream.read() if os.path.isfile(file) else _read_within_limit(path, stream)  # as of a pipe
    for _ in range(_MOST_LAYERS):
        with damage_named(path):
            packed = _open_packed(path, content)
            if packed is None:
                break
            with packed:
                content = _read_within_limit(path, packed)
    return content


def _open_packed(path: str, content: bytes) -> IO[bytes] | None:
    """Open the one file inside some bytes, if they are compressed. A workbook is a zip archive, but stays whole."""
    for mark, unpack in _UNPACKERS.items():
        if re.match(mark, content):
            return unpack(io.BytesIO(content))
    if not content.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if "[Content_Types].xml" in names and any("workbook" in name for name in names):
        return None
    # A Mac adds hidden files of its own.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(
            f"{path} is a zip archive of {len(names)} files ({quoted(names, 5)}), and no xlsx workbook.",
            "Unpack it, or save the table as xlsx or CSV.",
            dataset=path,
        )
    check_size(path, archive.getinfo(names[0]).file_size, "MAX_FILE_BYTES", "bytes once unpacked")
    return archive.open(names[0])


def _read_within_limit(path: str, stream: IO[bytes]) -> bytes:
    whole = io.BytesIO()
    while whole.tell() <= limits.MAX_FILE_BYTES and (piece := stream.read(_PIECE)):
        whole.write(piece)
    check_size(path, whole.tell(), "MAX_FILE_BYTES", "bytes once unpacked")
    return whole.getvalue()


@contextlib.contextmanager
def damage_named(path: str) -> Iterator[None]:
    """Turn whatever a broken file makes a library raise into one clear error."""
    try:
        yield
    except (ImportError, MemoryError, InputError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is cut short or damaged ({str(error)[:120]}).", "Copy or export it again.", dataset=path
        ) from error
