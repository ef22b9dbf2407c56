"""Long tables: one row for each cell, with any labels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.ids import positions_in, sorted_union
from sklearn_gctf.data.read import arrays, columns, tabular
from sklearn_gctf.errors import InputError, InputTypeError, InputWarning, Subject


class Table:
    """A dataset given as a long table: a column of ids for each axis, and a row for each listed cell.

    Datasets are aligned by label on the modes that they share, and stay sparse throughout. The frame is
    read when it is fitted, and never modified.

    Parameters
    ----------
    frame : DataFrame
        A pandas, Polars (eager or lazy), Arrow or Dask frame. Other columns and wholly empty rows are ignored.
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
    symmetric : bool, default=False
        Each row is an undirected edge between its two columns of one mode, and stands for its mirror image too.
        An edge that is listed both ways is a repeat, but no error if its values agree.
    weight : str, optional
        A column of cell weights: 2 counts the cell twice, and 0 makes it missing. An unlisted zero counts once.
        Under ``duplicates="mean"`` the weights of repeated rows add up, and weight the mean.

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
        *,
        symmetric: bool = False,
        weight: Any = None,
    ) -> None:
        if not tabular.is_frame(frame):
            raise InputTypeError(f"Table takes a pandas, Polars, Arrow or Dask frame, not a {type(frame).__name__}.")
        id_columns = [modes] if isinstance(modes, str) else list(modes)
        if not id_columns or len(set(id_columns)) < len(id_columns) or value in id_columns:
            raise InputError(f"Table needs distinct columns, but got the modes {id_columns} and value {value!r}.")
        if weight is not None and weight in id_columns:
            raise InputError(
                f'`weight` is "{weight}", which is a column of ids.', "Name a column of numbers.", option="weight"
            )
        if value is not None and unlisted is None:
            raise InputError(
                f'Say what a cell without a row means for "{value}": pass unlisted="zero" for counts, or '
                'unlisted="missing" for ratings and measurements.'
            )
        if unlisted not in (None, "zero", "missing"):
            raise InputError(f'`unlisted` must be "zero" or "missing", not {unlisted!r}.', option="unlisted")
        if duplicates is not None and duplicates not in columns.DUPLICATES:
            raise InputError(
                f"`duplicates` must be one of {quoted(columns.DUPLICATES)}, not {duplicates!r}.", option="duplicates"
            )
        self.frame = frame
        self.modes = {name: str(modes[name] if isinstance(modes, Mapping) else name) for name in id_columns}
        self.value = value
        self.unlisted = unlisted or "zero"
        self.duplicates = duplicates or ("max" if value is None else "error")
        self.symmetric = symmetric
        self.weight = weight
        if isinstance(symmetric, str) or symmetric not in (True, False):
            raise InputError(f"`symmetric` must be True or False, not {symmetric!r}.", option="symmetric")
        if symmetric and len(symmetry.same_mode_pairs(list(self.modes.values()))) != 1:
            raise InputError(
                f"symmetric=True needs exactly two columns of one mode, but the modes are {self.modes}.",
                'Map both ends of an edge to one, as in {"source": "node", "target": "node"}.',
            )

    def __repr__(self) -> str:
        shown = {name: option for name, option in vars(self).items() if name != "frame" and option is not False}
        if self.weight is None:
            del shown["weight"]
        return f"Table({', '.join(f'{name}={option!r}' for name, option in shown.items())})"

    def read(self, name: str) -> Dataset:
        """Encode the rows as the stored cells of a dataset.

        :meta private:
        """
        rows = columns.read_rows(Subject.of(name), self.frame, list(self.modes), self.value, self.weight)
        if rows.doubt:
            warnings.warn(rows.doubt, stacklevel=2)
        dataset = self.dataset_of(name, self.labels_of(name, rows.ids, len(rows.values)))
        box, weights = merge_weighted_rows(dataset, dataset.shape, *encode_cells(dataset, rows), self.duplicates)
        lists_apart = len(set(dataset.modes)) < dataset.ndim and not self.symmetric
        listed = tuple(sorted_union([ids]) for ids in rows.ids) if lists_apart else None
        return replace(dataset, box=box, listed_labels=listed, weights=weights)

    def labels_of(self, name: str, ids: Sequence[pd.Index], n_rows: int) -> list[pd.Index]:
        """Return the sorted labels of each axis. Columns of one mode share theirs.

        :meta private:
        """
        arrays.check_shape(Subject.of(name), tuple(map(len, ids)))
        for column, distinct in zip(self.modes, ids, strict=True):
            is_time = distinct.dtype.kind == "M" and len(distinct) > max(n_rows / 2, 100)
            if is_time and len(ids) > 1 and not _are_binned(distinct):
                warnings.warn(
                    InputWarning(
                        f'"{name}": column "{column}" has {len(distinct):,} distinct times in {n_rows:,} rows, and '
                        "each is an entity of its own.",
                        in_python='Bin them first, for example with .dt.to_period("W").',
                        dataset=name,
                        column=column,
                    ),
                    stacklevel=2,
                )
        modes = list(self.modes.values())
        merged = {
            mode: sorted_union([index for index, its_mode in zip(ids, modes, strict=True) if its_mode == mode])
            for mode in set(modes)
        }
        return [merged[mode] for mode in modes]

    def dataset_of(self, name: str, labels: Sequence[pd.Index]) -> Dataset:
        """Return a dataset with these labels, and no cell yet.

        :meta private:
        """
        box = ListBox(tuple(map(len, labels)), np.empty((len(labels), 0), keys.INDEX), np.empty(0))
        axes, modes = tuple(map(str, self.modes)), tuple(self.modes.values())
        dataset = Dataset(name, box, axes, modes, tuple(labels), self.unlisted, is_long=True)
        return replace(
            dataset,
            undirected=Undirected.declared(modes, self.symmetric),
            lists_answers=self.unlisted == "missing",
            value_name=None if self.value is None else str(self.value),
            duplicates=self.duplicates,
        )


def _are_binned(times: pd.Index) -> bool:
    """Tell whether times are whole hours apart, on the clock or in UTC. Rounding would fail when the clocks change."""
    forms = [times] if times.tz is None else [times.tz_localize(None), times.tz_convert(None)]
    instants = (form.to_numpy() for form in forms)
    return any(not ((moments - moments[0]) % np.timedelta64(1, "h")).any() for moments in instants)


def encode_cells(dataset: Dataset, rows: columns.Rows) -> tuple[Array, Array, Array | None]:
    """Turn rows into cells among the labels of a dataset, with their values and weights."""
    cells = np.empty((dataset.ndim, len(rows.values)), keys.INDEX)
    for axis, codes in enumerate(rows.codes):
        cells[axis] = positions_in(dataset.labels[axis], rows.ids[axis])[codes]
    if not dataset.undirected:
        return cells, rows.values, rows.weights
    cells, sources = symmetry.with_mirrored_rows(cells, np.arange(cells.shape[1]), *dataset.undirected)
    return cells, rows.values[sources], None if rows.weights is None else rows.weights[sources]


def merge_weighted_rows(
    dataset: Dataset, shape: Shape, cells: Array, values: Array, weights: Array | None, rule: str
) -> tuple[ListBox, ListBox | None]:
    """Merge rows that may have weights. Return the cells, and the weights that are not 1."""
    if weights is None:
        return _merge_rows(dataset, shape, cells, values, rule), None

    def merged(numbers: Array, by_rule: str) -> ListBox:
        return _merge_rows(dataset, shape, cells, np.where(np.isnan(values) | (weights == 0), np.nan, numbers), by_rule)

    box, counts = merged(values, rule), merged(weights, {"mean": "sum", "last": "last"}.get(rule, "max"))
    if rule == "mean":
        box = replace(box, values=(merged(weights * values, "sum").values / counts.values).astype(box.dtype))
    elif rule != "last" and (differ := counts.values > -merged(-weights, "max").values).any():
        cell = dataset.cell_name(box.cells[:, differ.argmax()])
        raise InputError(
            f'"{dataset.name}" has rows with different weights for the cell {cell}.',
            in_python='Merge them first, or pass duplicates="mean", which adds the weights, or "last".',
            dataset=dataset.name,
            option="duplicates",
        )
    return box, counts.keep((counts.values != 1) & ~np.isnan(counts.values))


def _merge_rows(dataset: Dataset, shape: Shape, cells: Array, values: Array, rule: str) -> ListBox:
    """Sort cells and merge the repeated ones; a NaN counts only if it is all that a cell has."""
    cells, values = keys.in_order(shape, cells, values)
    first = keys.run_starts(cells)
    if first.all():
        return ListBox(shape, cells, values)
    if rule == "error":
        is_accepted = first.copy()
        if dataset.undirected:
            is_accepted[1:] |= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        if not is_accepted.all():
            raise InputError(
                f'"{dataset.name}" has several rows for the cell {dataset.cell_name(cells[:, is_accepted.argmin()])}.',
                in_python='Say how they merge: pass duplicates="sum" for counts, or "mean", "max" or "last" for '
                "ratings.",
                dataset=dataset.name,
                option="duplicates",
            )
        return ListBox(shape, cells.compress(first, 1), values[first])
    runs = pd.Series(values).groupby(np.cumsum(first), sort=False)
    merged = runs.sum(min_count=1) if rule == "sum" else runs.agg(rule)
    return ListBox(shape, cells.compress(first, 1), merged.to_numpy(values.dtype))


def is_distributed(value: Any) -> bool:
    """Tell whether an object is a Dask collection, or a Table or DataArray over one."""
    if arrays.comes_from(value, "xarray"):
        return hasattr(value, "variable") and is_distributed(value.data)
    return arrays.comes_from(value.frame if isinstance(value, Table) else value, "dask")
