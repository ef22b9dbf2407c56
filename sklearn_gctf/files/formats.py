"""Tell a file's format from its first bytes, and hand it to that format's reader."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._extras import require
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.delimited import read_delimited
from sklearn_gctf.files.grid import Grid, check_size
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.workbook import read_workbook

_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "a database",
    b'{"': "JSON",
    b"[{": "JSON",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}


def read_file(path: str, options: Options) -> Grid | pd.DataFrame:
    """Return a file's cells as text or, if its columns have types, as a frame."""
    file = os.path.expanduser(path)
    check_size(path, os.path.getsize(file), "MAX_FILE_BYTES", "bytes")
    with open(file, "rb") as stream:
        content = _read_within_limit(path, stream)
    for mark, unpack in _UNPACKERS.items():
        if content.startswith(mark):
            with _damage_named(path), unpack(io.BytesIO(content)) as stream:
                content = _read_within_limit(path, stream)
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(
                f"{path} is {kind}, which is not read.", "Save the table as CSV, xlsx or Parquet.", dataset=path
            )
    if content.startswith(b"PK\x03\x04"):
        with _damage_named(path):
            return read_workbook(path, content, options)
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        with _damage_named(path):
            return _read_parquet(path, content)
    return read_delimited(path, content, options)


def _read_within_limit(path: str, stream: Any) -> bytes:
    whole = io.BytesIO()
    while whole.tell() <= limits.MAX_FILE_BYTES and (piece := stream.read(2**22)):
        whole.write(piece)
    check_size(path, whole.tell(), "MAX_FILE_BYTES", "bytes once unpacked")
    return whole.getvalue()


@contextlib.contextmanager
def _damage_named(path: str) -> Iterator[None]:
    """Turn whatever a broken file makes a library raise into one clear error."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if path in str(error):
            raise
        raise InputError(
            f"{path} is cut short or damaged ({str(error)[:120]}).", "Copy or export it again.", dataset=path
        ) from error


def _read_parquet(path: str, content: bytes) -> pd.DataFrame:
    file = require("pyarrow.parquet", "parquet", f"Reading {path}").ParquetFile(io.BytesIO(content))
    groups = [file.metadata.row_group(n) for n in range(file.metadata.num_row_groups)]
    check_size(path, sum(group.total_byte_size for group in groups), "MAX_FILE_BYTES", "bytes once unpacked")
    n_cells = sum(group.column(n).num_values for group in groups for n in range(group.num_columns))
    check_size(path, n_cells, "MAX_FILE_CELLS", "cells")
    frame = file.read().to_pandas(integer_object_nulls=True, date_as_object=False)  # floats would round long ids
    has_ids = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    names = [name or "" for name in frame.index.names]
    return frame.rename_axis(names).reset_index(drop=not has_ids or any(name in frame for name in names))
