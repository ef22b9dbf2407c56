"""Find cells and entities, given by position or by label, among those of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data import columns, frames
from sklearn_gctf.data.alignment import Entities
from sklearn_gctf.data.arrays import is_distributed
from sklearn_gctf.data.cells import Cells
from sklearn_gctf.data.labels import clean_labels, find_labels
from sklearn_gctf.data.naming import matching_axes
from sklearn_gctf.data.table import Table

_REMEDY = 'Fold them in by passing their data as `X`, or pass unknown="average" for an average score.'


def check_unknown(unknown: str) -> None:
    """Check the option for labels that the fit never saw."""
    if unknown not in ("error", "average"):
        raise ValueError(f'`unknown` must be "error" or "average", not {unknown!r}.')


def locate_cells(
    name: str, cells: Any, aliases: Sequence[Sequence[str]], entities: Sequence[Entities], unknown: str, axes: list[int]
) -> Array:
    """Return checked positions, a row for each of `axes`; -1 stands for a label never seen."""
    check_unknown(unknown)
    if isinstance(cells, Cells):
        return _of_samples(name, cells, aliases, entities, unknown)[axes]
    if is_distributed(cells):
        raise ValueError("Only `predict_links` takes distributed cells. Call .compute() on them first.")
    if isinstance(cells, Table):
        cells = cells.frame
    if isinstance(cells, dict):
        cells = pd.DataFrame(cells)
    if frames.is_wide(cells) and hasattr(cells, "columns"):
        return _of_frame(name, cells, {axis: (aliases[axis], entities[axis]) for axis in axes}, unknown)
    return _of_positions(name, cells, tuple(len(entities[axis]) for axis in axes))


def locate_entities(axis: str, labels: Any, entities: Entities) -> Array:
    """Return the positions of one label, or of several."""
    what = f'The choice of "{axis}"'
    wanted = clean_labels(what, list(labels) if pd.api.types.is_list_like(labels) else [labels])
    return find_labels(what, entities.labels, wanted, "`labels_` lists the known ones; new entities go in `X`.")


def _of_positions(name: str, cells: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(cells, tuple) and cells and all(isinstance(row, np.ndarray) for row in cells):
        raise ValueError("`cells` is a tuple of arrays, as from numpy.nonzero. Pass numpy.column_stack(cells).")
    array = np.asarray(cells)
    if array.size == 0:
        return np.empty((len(shape), 0), np.intp)
    if array.ndim != 2 or array.shape[1] != len(shape) or array.dtype.kind not in "iu":
        raise ValueError(
            f'`cells` of "{name}" must be an (n, {len(shape)}) array of integer positions, or a DataFrame of '
            f"labels, not an array of shape {array.shape} and type {array.dtype}."
        )
    outside = ((array < 0) | (array >= np.array(shape))).any(axis=1)
    if outside.any():
        raise ValueError(
            f'Row {outside.argmax()} of `cells` is {array[outside.argmax()].tolist()}, outside "{name}" of shape '
            f"{shape}. Positions run from 0 to the size less one; pass labels in a DataFrame."
        )
    return array.T.astype(np.intp)


def _of_frame(name: str, frame: Any, axes: Mapping[int, tuple[Sequence[str], Entities]], unknown: str) -> Array:
    what, positions = f'The table of cells for "{name}"', []
    present = {str(column): column for column in (*getattr(getattr(frame, "index", None), "names", ()), *frame.columns)}
    for axis, (names, entities) in axes.items():
        column = next((present[n] for n in (*names, f"axis_{axis}") if n in present), names[0])
        ids = columns.take_columns(what, frame, [column])[column]
        codes, distinct = columns.encode_ids(what, ids)
        columns.check_ids(what, ids, codes < 0)
        found = find_labels(f'{what}, in column "{column}",', entities.labels, distinct, _REMEDY, unknown)
        positions.append(found[codes])
    return np.array(positions, np.intp)


def _of_samples(
    name: str, cells: Cells, aliases: Sequence[Sequence[str]], entities: Sequence[Entities], unknown: str
) -> Array:
    target, positions = cells._target, cells.indices.T
    if target.ndim != len(entities):
        raise ValueError(f'The target of `Cells` has {target.ndim} axes, but "{name}" has {len(entities)}.')
    found = []
    for axis, fitted in zip(matching_axes(target.name, target.axes, aliases), entities, strict=True):
        own = target.labels[axis]
        if own is not None and fitted.is_labelled and not own.equals(fitted.labels):
            codes, used = pd.factorize(positions[axis])
            found.append(find_labels("`Cells`", fitted.labels, own.take(used), _REMEDY, unknown)[codes])
        elif target.shape[axis] == len(fitted) and (own is not None or not fitted.is_merged):
            found.append(positions[axis])
        else:
            raise ValueError(
                f'The target of `Cells` has shape {target.shape} and cannot be matched to "{name}" as it was fitted, '
                f"with shape {tuple(map(len, entities))}. Build `Cells` from the same entities, with the same labels."
            )
    return np.array(found, np.intp)
