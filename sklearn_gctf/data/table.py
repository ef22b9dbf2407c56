"""Long tables: one row for each cell, with any labels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data import arrays, columns, keys
from sklearn_gctf.data.boxes import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels import positions_in, sorted_union


class Table:
    """A dataset given as a long table: a column of ids for each axis, and a row for each listed cell.

    Datasets are aligned by label on the modes that they share, and stay sparse throughout. The frame is
    read when it is fitted, and never modified.

    Parameters
    ----------
    frame : DataFrame
        A pandas, Polars or Dask frame. Other columns and wholly empty rows are ignored.
    modes : list or dict
        The id columns, in the order of the axes, or a dict from each of them to its mode. Two columns
        may be one mode: ``{"head": "entity", "relation": "relation", "tail": "entity"}``.
    value : str, optional
        The column of values; NaN is a missing cell. Without it, each row is a link of 1.
    unlisted : {"zero", "missing"}, optional
        What a cell without a row is: "zero" for counts, "missing" for ratings and assays. Required with
        `value`; without it, unlisted cells are zeros.
    duplicates : {"error", "sum", "mean", "max", "last"}, optional
        How rows for the same cell merge. By default repeated values are an error, so that no rating is
        doubled silently, and a repeated link (no `value`) is one link. Without `value`, "sum" counts rows.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"user": ["ann", "bo"], "film": [7, 9], "stars": [4, 5]})
    >>> Table(frame, ["user", "film"], value="stars", unlisted="missing")
    Table(modes={'user': 'user', 'film': 'film'}, value='stars', unlisted='missing', duplicates='error')
    """

    def __init__(
        self,
        frame: Any,
        modes: Sequence[Any] | Mapping[Any, str],
        value: Any = None,
        unlisted: str | None = None,
        duplicates: str | None = None,
    ) -> None:
        if not hasattr(frame, "columns") or arrays.comes_from(frame, "pyarrow"):
            raise TypeError(f"Table takes a pandas, Polars or Dask DataFrame, not a {type(frame).__name__}.")
        id_columns = [modes] if isinstance(modes, str) else list(modes)
        if not id_columns or len(set(id_columns)) < len(id_columns) or value in id_columns:
            raise ValueError(f"Table needs distinct columns, but got the modes {id_columns} and value {value!r}.")
        if value is not None and unlisted is None:
            raise ValueError(
                f'Say what a cell without a row means for "{value}": pass unlisted="zero" for counts, or '
                'unlisted="missing" for ratings and measurements.'
            )
        if unlisted not in (None, "zero", "missing"):
            raise ValueError(f'`unlisted` must be "zero" or "missing", not {unlisted!r}.')
        if duplicates is not None and duplicates not in columns.DUPLICATES:
            raise ValueError(f"`duplicates` must be one of {quoted(columns.DUPLICATES)}, not {duplicates!r}.")
        self.frame = frame
        self.modes = {name: str(modes[name] if isinstance(modes, Mapping) else name) for name in id_columns}
        self.value = value
        self.unlisted = unlisted or "zero"
        self.duplicates = duplicates or ("max" if value is None else "error")

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={option!r}" for name, option in vars(self).items() if name != "frame")
        return f"Table({options})"

    def read(self, name: str) -> Dataset:
        """Encode the rows as the stored cells of a dataset.

        :meta private:
        """
        codes, ids, values = columns.read_rows(f'"{name}"', self.frame, list(self.modes), self.value)
        labels = self.labels_of(name, ids, len(values))
        dataset = self.dataset_of(name, labels)
        box = merged_rows(dataset, dataset.shape, encode_cells(codes, ids, labels), values, self.duplicates)
        shares_modes = len(set(dataset.modes)) < dataset.ndim
        return replace(dataset, box=box, listed_labels=tuple(sorted_union([i]) for i in ids) if shares_modes else None)

    def labels_of(self, name: str, ids: Sequence[pd.Index], n_rows: int) -> list[pd.Index]:
        """Return the sorted labels of each axis. Columns of one mode share theirs.

        :meta private:
        """
        arrays.check_shape(f'"{name}"', tuple(map(len, ids)))
        for column, distinct in zip(self.modes, ids, strict=True):
            is_time = distinct.dtype.kind == "M" and len(distinct) > max(n_rows / 2, 100)
            if is_time and len(ids) > 1 and (distinct != distinct.floor("h")).any():
                warnings.warn(
                    f'"{name}": column "{column}" has {len(distinct):,} distinct times in {n_rows:,} rows, and '
                    'each is an entity of its own. Bin them first, for example with .dt.to_period("W").',
                    stacklevel=2,
                )
        modes = list(self.modes.values())
        merged = {mode: sorted_union([i for i, m in zip(ids, modes, strict=True) if m == mode]) for mode in set(modes)}
        return [merged[mode] for mode in modes]

    def dataset_of(self, name: str, labels: Sequence[pd.Index]) -> Dataset:
        """Return a dataset with these labels, and no cell yet.

        :meta private:
        """
        box = ListBox(tuple(map(len, labels)), np.empty((len(labels), 0), keys.INDEX), np.empty(0))
        axes, modes = tuple(map(str, self.modes)), tuple(self.modes.values())
        return Dataset(name, box, axes, modes, tuple(labels), self.unlisted, is_long=True)


def encode_cells(codes: Sequence[Array], ids: Sequence[pd.Index], labels: Sequence[Any]) -> Array:
    """Turn each row's codes among a column's own ids into positions among the labels of its axis."""
    cells = np.empty((len(codes), len(codes[0])), keys.INDEX)
    for axis, row in enumerate(codes):
        cells[axis] = positions_in(labels[axis], ids[axis])[row]
    return cells


def merged_rows(dataset: Dataset, shape: Shape, cells: Array, values: Array, rule: str) -> ListBox:
    """Sort cells and merge the repeated ones; a NaN counts only if it is all that a cell has."""
    cells, values = keys.in_order(shape, cells, values)
    first = keys.run_starts(cells)
    if first.all():
        return ListBox(shape, cells, values)
    if rule == "error":
        raise ValueError(
            f'"{dataset.name}" has several rows for the cell {dataset.cell_name(cells[:, first.argmin()])}. Say how '
            'they merge: pass duplicates="sum" for counts, or "mean", "max" or "last" for ratings.'
        )
    runs = pd.Series(values).groupby(np.cumsum(first), sort=False)
    merged = runs.sum(min_count=1) if rule == "sum" else runs.agg(rule)
    return ListBox(shape, cells.compress(first, 1), merged.to_numpy(values.dtype))
