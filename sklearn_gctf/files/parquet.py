"""Read Parquet."""

import io

import pandas as pd

from sklearn_gctf._extras import require
from sklearn_gctf.files.frame_sheet import FrameSheet
from sklearn_gctf.files.grid import check_size
from sklearn_gctf.files.options import Options

_FEWEST_ROWS = 20  # in which the ids of a long table can be told from chance


def is_parquet(content: bytes) -> bool:
    """Tell whether a file starts as Parquet does."""
    return content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1"


def read_parquet(path: str, content: bytes, options: Options) -> FrameSheet:
    """Read the columns, with pandas's index first if it may hold ids."""
    parquet = require("pyarrow.parquet", "parquet", f"Reading {path}")
    # Spark's dates would overflow nanoseconds outside the years 1677 to 2262.
    file = parquet.ParquetFile(io.BytesIO(content), coerce_int96_timestamp_unit="us")
    groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
    check_size(path, sum(group.total_byte_size for group in groups), "MAX_FILE_BYTES", "bytes once unpacked")
    n_cells = sum(group.column(place).num_values for group in groups for place in range(group.num_columns))
    check_size(path, n_cells, "MAX_FILE_CELLS", "cells")

    frame = file.read().to_pandas(integer_object_nulls=True, date_as_object=False)  # floats would round long ids
    names = [name or "" for name in frame.index.names]
    is_dropped = _has_row_numbers(frame) or any(name in frame for name in names)
    frame = frame.rename_axis(names).reset_index(drop=is_dropped)
    return FrameSheet(path, frame.set_axis(range(1, len(frame) + 1)).dropna(how="all"), options)


def _has_row_numbers(frame: pd.DataFrame) -> bool:
    """Tell whether an index only numbers the rows: from 0, or what is left of that once a long table is filtered."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        return False
    if frame.index.equals(pd.RangeIndex(len(frame))):
        return True
    ids = frame.iloc[:, :2]
    if ids.shape[1] < 2 or len(ids) < _FEWEST_ROWS or any(dtype.kind == "f" for dtype in ids.dtypes):
        return False
    ids = ids.astype(str)
    each_repeats = (2 * ids.nunique() < len(ids)).all()
    return bool(each_repeats and ids.duplicated().mean() < 0.05)
