"""A file's cells as text, before any of them has a meaning."""

import array
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.text import tidy, without_apostrophe

_CHUNK = 2**20
_PLAIN = re.compile("[!-&(-~]*")  # ASCII without spaces or apostrophes, which needs no tidying


class Grid(NamedTuple):
    """The rows of a file, padded with empty cells to one width."""

    cells: Array
    lines: Array  # where each row starts, from 1
    widths: Array | None  # the fields that each row had, unless it is a workbook's
    notes: list[str]  # how it was read
    sep: str = ""


def check_size(path: str, amount: int, name: str, unit: str) -> None:
    """Refuse a file past one of the limits."""
    if amount > (most := getattr(limits, name)):
        raise InputError(
            f"{path} has more than {most:,} {unit}, which is the limit ({name}).",
            "Leave out some rows or columns, or load it with pandas or Dask and fit it from Python.",
            dataset=path,
        )


def gather(path: str, rows: Iterable[tuple[int, Sequence[str]]]) -> tuple[Array, Array, Array]:
    """Return the cells, lines and widths of numbered rows. Equal cells share one string, which saves most memory."""
    lines, widths = array.array("q"), array.array("q")
    chunks: list[Array] = []
    fields: list[str] = []

    def flush() -> None:
        codes, distinct = pd.factorize(np.array(fields, object))
        if not _PLAIN.fullmatch("".join(distinct)):
            distinct = np.array([without_apostrophe(tidy(text)) for text in distinct], object)
        chunks.append(distinct[codes])
        fields.clear()
        check_size(path, len(lines) * int(np.max(widths, initial=1)), "MAX_FILE_CELLS", "cells")

    for line, row in rows:
        lines.append(line)
        widths.append(len(row))
        fields += row
        if len(fields) > _CHUNK:
            flush()
    flush()
    sizes = np.array(widths, np.int64)
    cells = np.full((len(sizes), sizes.max(initial=0)), "", object)
    cells[np.arange(cells.shape[1], dtype=np.int64) < sizes[:, None]] = np.concatenate(chunks)
    return cells, np.array(lines, np.int64), sizes
