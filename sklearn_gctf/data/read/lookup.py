"""Find cells and entities, given by position or by label, among those of a fit."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.labels.ids import clean_labels
from sklearn_gctf.data.labels.naming import axes_by_mode
from sklearn_gctf.data.read import columns, tabular
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.read.table import Table, is_distributed
from sklearn_gctf.errors import InputError, InputWarning, Subject

_REMEDY = 'Fold them in by passing their data as `X`, or pass unknown="average" for an average score.'


def check_unknown(unknown: str) -> None:
    """Check the option for labels that the fit never saw."""
    if unknown not in ("error", "average"):
        raise InputError(f'`unknown` must be "error" or "average", not {unknown!r}.', option="unknown")


def read_choice(axis: str, labels: Any) -> tuple[Subject, pd.Index]:
    """Read one label of an axis, or several. Also return what a message calls them."""
    subject, labels = Subject(f'The choice of "{axis}"', column=axis), tabular.to_pandas(labels)
    if isinstance(labels, pd.DataFrame):
        raise InputError(f"{subject} is a frame.", "Pass one of its columns.", about=subject)
    return subject, clean_labels(subject, list(labels) if pd.api.types.is_list_like(labels) else [labels])


class IdColumn(NamedTuple):
    """A column of ids: the distinct ones, and each row's position among them."""

    subject: Subject
    ids: pd.Index
    codes: Array


def is_labelled(cells: Any) -> bool:
    """Tell a table of labels from positions and `Cells`."""
    return isinstance(cells, Table | dict) or tabular.is_frame(cells)


@dataclass(frozen=True, eq=False)
class Locator:
    """The axes of a fitted dataset. Its methods give a row of positions for each wanted axis, -1 for a new label."""

    name: str
    modes: Sequence[str]
    aliases: Sequence[Sequence[str]]
    entities: Sequence[Entities]

    def cells(self, cells: Any, unknown: str, axes: list[int]) -> Array:
        """Find cells that are given in any form."""
        check_unknown(unknown)
        if isinstance(cells, Samples):
            return self._samples(cells, unknown)[axes]
        if is_labelled(cells):
            return self.rows(cells, unknown, axes)[0]
        if is_distributed(cells):
            raise InputError("Distributed `cells` must be a Dask DataFrame, with a column of labels for each axis.")
        positions = self._positions(cells, tuple(len(self.entities[axis]) for axis in axes))
        if isinstance(cells, list | tuple):
            self._warn_if_labels(positions, [self.entities[axis].labels for axis in axes])
        return positions

    def rows(self, table: Any, unknown: str, axes: list[int]) -> tuple[Array, pd.Index]:
        """Find the rows of a table of labels that are not blank; also return their index."""
        id_columns, index = self.read_ids(table, axes)
        positions = [
            self.entities[axis].find(column.subject, column.ids, _REMEDY, unknown)[column.codes]
            for axis, column in zip(axes, id_columns, strict=True)
        ]
        return np.array(positions, np.intp), index

    def read_ids(self, table: Any, axes: list[int]) -> tuple[list[IdColumn], pd.Index]:
        """Read those rows, and look nothing up."""
        subject = Subject.of(self.name, "The table of cells for")
        frame = table.frame if isinstance(table, Table) else table
        if isinstance(frame, dict):
            frame = pd.DataFrame({name: tabular.to_pandas(column) for name, column in frame.items()})
        wanted = self.id_columns(table if isinstance(table, Table) else frame, axes)
        values = []  # a row that has a value is not blank, though it lacks its ids
        if isinstance(table, Table) and table.value in tabular.column_names(frame):
            values.append(table.value)
        taken = columns.take_columns(subject, frame, [*wanted, *values])
        codes, ids, kept = columns.encode_ids(subject, taken, wanted)
        subjects = [Subject(f'{subject}, in column "{column}",', self.name, column) for column in wanted]
        return list(map(IdColumn, subjects, ids, codes)), taken.index[kept]

    def id_columns(self, table: Any, axes: list[int] | None = None) -> list[Any]:
        """Return the column of a Table or a frame for each of some axes; by default, all. A frame may lack it."""
        axes = list(range(len(self.modes))) if axes is None else axes
        if isinstance(table, Table):
            return self._columns_of(table, axes)
        present = {str(column): column for column in tabular.column_names(table)}
        wanted = []
        for axis in axes:
            names = (*self.aliases[axis], f"axis_{axis}")
            wanted.append(next((present[name] for name in names if name in present), names[0]))
        return wanted

    def _columns_of(self, table: Table, axes: list[int]) -> list[Any]:
        among = list(range(len(self.modes))) if len(table.modes) == len(self.modes) else axes
        aliases, modes = [self.aliases[axis] for axis in among], [self.modes[axis] for axis in among]
        order = axes_by_mode("cells", list(map(str, table.modes)), list(table.modes.values()), aliases, modes)
        return [list(table.modes)[order[among.index(axis)]] for axis in axes]

    def _positions(self, cells: Any, shape: tuple[int, ...]) -> Array:
        if isinstance(cells, tuple) and cells and all(isinstance(row, np.ndarray) for row in cells):
            raise InputError(
                "`cells` is a tuple of arrays, as from numpy.nonzero.",
                in_python="Pass numpy.column_stack(cells).",
                option="cells",
            )
        array = np.asarray(cells)
        if array.size == 0:
            return np.empty((len(shape), 0), np.intp)
        if array.ndim != 2 or array.shape[1] != len(shape) or array.dtype.kind not in "iu":
            raise InputError(
                f'`cells` of "{self.name}" must be an (n, {len(shape)}) array of integer positions, or a DataFrame of '
                f"labels, not an array of shape {array.shape} and type {array.dtype}.",
                dataset=self.name,
                option="cells",
            )
        outside = ((array < 0) | (array >= np.array(shape))).any(axis=1)
        if outside.any():
            raise InputError(
                f'Row {outside.argmax()} of `cells` is {array[outside.argmax()].tolist()}, outside "{self.name}" of '
                f"shape {shape}.",
                in_python="Positions run from 0 to the size less one; pass labels in a DataFrame.",
                dataset=self.name,
            )
        return array.T.astype(np.intp)

    def _warn_if_labels(self, positions: Array, labels: Sequence[pd.Index]) -> None:
        """Warn if a plain list would name other cells, were it read as labels."""
        pairs = list(zip(positions, labels, strict=True))
        if all(index.dtype.kind in "iufO" and all(n in index for n in np.unique(row).tolist()) for row, index in pairs):
            differs = np.logical_or.reduce([index.take(row) != row for row, index in pairs])
            if differs.any():
                n = int(differs.argmax())
                meant = tuple(index[row[n] : row[n] + 1].tolist()[0] for row, index in pairs)
                warnings.warn(
                    InputWarning(
                        f'A plain list of cells of "{self.name}" is read as positions, but its numbers are labels '
                        f"too: {tuple(positions[:, n].tolist())} is taken for the cell labelled {meant}.",
                        in_python="Pass a DataFrame for labels, or a NumPy array for positions.",
                        dataset=self.name,
                    ),
                    stacklevel=5,
                )

    def _samples(self, cells: Samples, unknown: str) -> Array:
        target, positions, entities = cells.whole_target, cells.indices.T, self.entities
        if target.ndim != len(entities):
            raise InputError(
                f'The target of `Cells` has {target.ndim} axes, but "{self.name}" has {len(entities)}.',
                dataset=self.name,
            )
        by_axis = []
        order = axes_by_mode(target.name, target.axes, target.modes, self.aliases, self.modes)
        for axis, fitted in zip(order, entities, strict=True):
            labels = target.labels[axis]
            if labels is not None and fitted.is_labelled and not labels.equals(fitted.labels):
                codes, used = pd.factorize(positions[axis])
                by_axis.append(fitted.find(Subject("`Cells`", self.name), labels.take(used), _REMEDY, unknown)[codes])
            elif target.shape[axis] == len(fitted) and (labels is not None or not fitted.is_merged):
                by_axis.append(positions[axis])
            else:
                raise InputError(
                    f'The target of `Cells` has shape {target.shape} and cannot be matched to "{self.name}" as it was '
                    f"fitted, with shape {tuple(map(len, entities))}.",
                    in_python="Build `Cells` from the same entities, with the same labels.",
                    dataset=self.name,
                )
        return np.array(by_axis, np.intp)
