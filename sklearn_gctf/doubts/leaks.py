"""Find side data that holds the target's own cells. No test hides it, so it gives the answers away."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.stats

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, SparseBox, list_cells
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import as_box
from sklearn_gctf.data.encoding.similarity import Similarities
from sklearn_gctf.data.labels.ids import are_distinct, positions_in
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.problem.problem import Problem

_FEWEST_CELLS = 20
_NEARLY_ALL, _MOST = 0.98, 0.7
_SAME_ORDER = 0.999  # a rank correlation that no second measurement reaches


def find_leaks(problem: Problem) -> dict[str, InputWarning]:
    """Return a warning for each side dataset that is the target again: in part or whole, rescaled, or cut in two."""
    schema, leaks = problem.schema, {}
    find_copied = _copied_links if problem.task.has_links else _copied_values
    for name in [*problem.sides, *problem.descriptions]:
        if schema.is_cut_with_target(name):  # its later rows are hidden along with the target's
            continue
        for listed in _on_axes_of_target(name, problem):
            cells = find_copied(listed, problem)
            if cells.shape[1] >= _FEWEST_CELLS:
                leaks[name] = InputWarning(
                    f'"{name}" holds the cells of "{schema.target}" itself: {cells.shape[1]:,} of them, such as '
                    f"{problem.target.cell_name(cells[:, 0])}. That leaks the answers into the test, so the figures "
                    "are too good, and the predictions may be worse for it.",
                    "Leave it out, or keep only what was known before the cells to predict.",
                    dataset=name,
                )
    return leaks


def _on_axes_of_target(name: str, problem: Problem) -> Iterator[ListBox]:
    """Move a side dataset's cells into the target's box, in each way that its modes, or else its labels, allow."""
    schema, target = problem.schema, problem.target
    side = problem.sides.get(name) or problem.descriptions[name]
    modes, labels = schema.modes[name], _labels_of(side)
    for axes in itertools.permutations(range(len(modes)), target.ndim):
        pairs = list(zip(axes, schema.target_modes, strict=True))
        if any(modes[axis] != mode and modes[axis] in schema.target_modes for axis, mode in pairs):
            continue
        compared = [index for axis, mode in pairs for index in (labels[axis], schema.entities[mode].labels)]
        if not all(map(are_distinct, compared)):
            continue
        moves = [positions_in(schema.entities[mode].labels, labels[axis]) for axis, mode in pairs]
        if not all((move >= 0).any() for move in moves):
            continue
        box = _box_of(side)
        listed = list_cells(box, only_links=problem.task.has_links or isinstance(box, SparseBox))
        cells = np.array([move[listed.cells[axis]] for move, axis in zip(moves, axes, strict=True)], keys.INDEX)
        is_inside = (cells >= 0).all(axis=0)
        for first, second in symmetry.same_mode_pairs(schema.target_modes):  # any entity is like itself
            is_inside &= cells[first] != cells[second]
        cells, values = keys.in_order(target.shape, cells[:, is_inside], listed.values[is_inside])
        yield ListBox(target.shape, cells, values).keep(keys.run_starts(cells))


def _labels_of(side: Dataset) -> list[pd.Index]:
    """Return the labels of each axis, or else its positions. Those of a description are its rows and its columns."""
    given = side.description
    if given is None:
        labels, shape = side.labels, side.shape
    elif isinstance(given, Similarities):
        labels, shape = (given.rows, given.columns), given.matrix.shape
    else:
        labels, shape = (side.labels[0], given.names), given.values.shape
    return [pd.RangeIndex(size) if index is None else index for index, size in zip(labels, shape, strict=True)]


def _box_of(side: Dataset) -> LocalBox:
    """Return the cells of a table, or the numbers of a description."""
    given = side.description
    if given is None:
        return side.local
    matrix = given.matrix if isinstance(given, Similarities) else given.values
    if not isinstance(matrix, pd.DataFrame):
        return as_box(matrix.astype(np.float64) if scipy.sparse.issparse(matrix) else np.asarray(matrix, np.float64))
    numbers = np.full(matrix.shape, np.nan)
    is_numeric = np.array([dtype.kind in "biuf" for dtype in matrix.dtypes], bool)
    numbers[:, is_numeric] = matrix.loc[:, is_numeric].to_numpy(np.float64, na_value=np.nan)
    return as_box(numbers)


def _copied_links(side: ListBox, problem: Problem) -> Array:
    """List the links that a side dataset gives away, by its cells or by a threshold on their values."""
    summary, in_target = problem.target.box.summary, problem.target.local.lookup(side.cells)
    is_observed = ~np.isnan(in_target)
    cells, values, is_link = side.cells[:, is_observed], side.values[is_observed], in_target[is_observed] != 0
    if not is_link.any() or summary.n_links > summary.n_zeros:  # where most cells are links, so are most of any
        return cells[:, :0]
    has_all_links = is_link.sum() >= _NEARLY_ALL * summary.n_links
    is_part = is_link.mean() >= _NEARLY_ALL
    # As when the target is the training part of a table, and this is all of it.
    is_whole = has_all_links and problem.task.is_ranking and is_link.mean() >= _MOST
    is_origin = has_all_links and _are_parted(values, is_link)
    return cells[:, is_link & (is_part or is_whole or is_origin)]


def _copied_values(side: ListBox, problem: Problem) -> Array:
    """List the values that a side dataset gives away: as they are, in their order, or by a threshold on them."""
    observed = list_cells(problem.target.local, only_links=problem.target.box.summary.has_countless_zeros)
    in_side = side.lookup(observed.cells)
    is_shared = ~np.isnan(in_side)
    ours, theirs = observed.values[is_shared], in_side[is_shared]
    if len(ours) < _FEWEST_CELLS:
        return observed.cells[:, :0]
    if np.ptp(ours) and np.ptp(theirs) and abs(scipy.stats.spearmanr(ours, theirs).statistic) >= _SAME_ORDER:
        return observed.cells[:, is_shared]
    # A floor, or the usual rating, is often equal by chance.
    is_unusual = ours != scipy.stats.mode(ours).mode
    if is_unusual.sum() >= _FEWEST_CELLS and np.isclose(ours, theirs)[is_unusual].mean() >= _NEARLY_ALL:
        return observed.cells[:, is_shared]
    is_flagged = is_shared & (in_side != 0)
    return observed.cells[:, is_flagged & _are_parted(observed.values, is_flagged)]


def _are_parted(values: Array, flags: Array) -> bool:
    """Tell whether one threshold parts the flagged values from enough others."""
    flagged, others = values[flags], values[~flags]
    if min(len(flagged), len(others)) < _FEWEST_CELLS:
        return False
    return bool(flagged.min() > others.max() or flagged.max() < others.min())
