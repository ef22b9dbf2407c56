"""Long tables: one row for each cell, with any labels."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.events import ORDER, Events
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.ids import positions_in, sorted_union
from sklearn_gctf.data.read import arrays, columns, tabular
from sklearn_gctf.data.read.merging import merge_events, merge_weighted_rows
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
        With `time` or `order`, repeats are no error: "last" is the latest, with ties averaged, and is the default
        where unlisted cells are missing; where they are zeros, "sum" is.
    symmetric : bool, default=False
        Each row is an undirected edge between its two columns of one mode, and stands for its mirror image too.
        An edge that is listed both ways is a repeat, but no error if its values agree.
    weight : str, optional
        A column of cell weights: 2 counts the cell twice, and 0 makes it missing. An unlisted zero counts once.
        Under ``duplicates="mean"`` the weights of repeated rows add up, and weight the mean.
    time : str, optional
        A column that makes each row an event, on a clock that all tables share: dates with or without a zone, periods,
        ISO text or numbers. `LinkPredictor` then predicts what follows the last of them.
    order : str, optional
        In place of `time`, a column that only orders the rows of each entity of the first axis. `LinkPredictor` then
        predicts each one's next link.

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
        time: Any = None,
        order: Any = None,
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
        _check_time_and_order(time, order, [*id_columns, value, weight], symmetric)
        self.frame = frame
        self.modes = {name: str(modes[name] if isinstance(modes, Mapping) else name) for name in id_columns}
        self.value = value
        self.unlisted = unlisted or "zero"
        self.duplicates = duplicates or _default_rule(value, self.unlisted, time is not None or order is not None)
        self.symmetric = symmetric
        self.weight = weight
        self.time = time
        self.order = order
        if isinstance(symmetric, str) or symmetric not in (True, False):
            raise InputError(f"`symmetric` must be True or False, not {symmetric!r}.", option="symmetric")
        if symmetric and len(symmetry.same_mode_pairs(list(self.modes.values()))) != 1:
            raise InputError(
                f"symmetric=True needs exactly two columns of one mode, but the modes are {self.modes}.",
                'Map both ends of an edge to one, as in {"source": "node", "target": "node"}.',
            )

    def __repr__(self) -> str:
        shown = {name: option for name, option in vars(self).items() if name != "frame" and option is not False}
        for name in ("weight", "time", "order"):
            if shown[name] is None:
                del shown[name]
        return f"Table({', '.join(f'{name}={option!r}' for name, option in shown.items())})"

    def over(self, frame: Any) -> "Table":
        """Return a Table that reads another frame in the same way.

        :meta private:
        """
        twin = copy.copy(self)
        twin.frame = frame
        return twin

    def with_rule_of(self, duplicates: str | None) -> "Table":
        """Return a Table that merges repeated rows by another rule, unless this one was given a rule of its own.

        :meta private:
        """
        twin, are_events = copy.copy(self), self.time is not None or self.order is not None
        if duplicates is not None and self.duplicates == _default_rule(self.value, self.unlisted, are_events):
            twin.duplicates = duplicates
        return twin

    def read(self, name: str) -> Dataset:
        """Encode the rows as the stored cells of a dataset.

        :meta private:
        """
        time = self.time if self.order is None else self.order
        rows = columns.read_rows(Subject.of(name), self.frame, list(self.modes), self.value, self.weight, time)
        if rows.doubt:
            warnings.warn(rows.doubt, stacklevel=2)
        dataset = self.dataset_of(name, self.labels_of(name, rows.ids, len(rows.values)))
        cells, values, row_weights, times = encode_cells(dataset, rows)
        if times is None:
            box, weights = merge_weighted_rows(dataset, dataset.shape, cells, values, row_weights, self.duplicates)
        else:
            clock = str(rows.clock) if self.order is None else ORDER
            events = Events.of_rows(dataset.shape, cells, times, values, row_weights, clock)
            box, weights = merge_events(dataset, events)
            dataset = replace(dataset, events=events)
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


def _check_time_and_order(time: Any, order: Any, other_columns: Sequence[Any], symmetric: Any) -> None:
    if time is not None and order is not None:
        raise InputError(
            f'A Table takes `time` or `order`, but got both: "{time}" and "{order}".',
            "Keep `time` if the rows share a clock, and otherwise `order`.",
            option="order",
        )
    for option, column in {"time": time, "order": order}.items():
        if column is not None and column in other_columns:
            raise InputError(
                f'`{option}` is "{column}", which is already a column of ids, values or weights.',
                "Name another column.",
                in_python="For a mode whose labels have an order, use LinkPredictor(ordered=...).",
                option=option,
            )
    if order is not None and symmetric is True:
        raise InputError(
            "`order` is within each entity of the first column, but an undirected edge has no first end.",
            "If the column orders all the edges, pass it as `time`.",
            option="order",
        )


def _default_rule(value: Any, unlisted: str, are_events: bool) -> str:
    """Return how repeated rows merge, unless the user says."""
    if value is None:
        return "max"
    if not are_events:
        return "error"
    return "last" if unlisted == "missing" else "sum"


def _are_binned(times: pd.Index) -> bool:
    """Tell whether times are whole hours apart, on the clock or in UTC. Rounding would fail when the clocks change."""
    forms = [times] if times.tz is None else [times.tz_localize(None), times.tz_convert(None)]
    instants = (form.to_numpy() for form in forms)
    return any(not ((moments - moments[0]) % np.timedelta64(1, "h")).any() for moments in instants)


def encode_cells(dataset: Dataset, rows: columns.Rows) -> tuple[Array, Array, Array | None, Array | None]:
    """Turn rows into cells among the labels of a dataset, with their values, weights and times."""
    cells = np.empty((dataset.ndim, len(rows.values)), keys.INDEX)
    for axis, codes in enumerate(rows.codes):
        cells[axis] = positions_in(dataset.labels[axis], rows.ids[axis])[codes]
    if not dataset.undirected:
        return cells, rows.values, rows.weights, rows.times
    cells, sources = symmetry.with_mirrored_rows(cells, np.arange(cells.shape[1], dtype=np.int64), *dataset.undirected)
    weights, times = (None if column is None else column[sources] for column in (rows.weights, rows.times))
    return cells, rows.values[sources], weights, times


def is_distributed(value: Any) -> bool:
    """Tell whether an object is a Dask collection, or a Table or DataArray over one."""
    if arrays.comes_from(value, "xarray"):
        return hasattr(value, "variable") and is_distributed(value.data)
    return arrays.comes_from(value.frame if isinstance(value, Table) else value, "dask")
