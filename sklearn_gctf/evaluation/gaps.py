"""The pattern of a target's missing cells, which held-out cells should share."""

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.ordered import places_of
from sklearn_gctf.evaluation.holding_out import EntityFolds
from sklearn_gctf.problem.problem import Problem

_FEWEST_FIBRES = 100


def axis_of_gaps(problem: Problem) -> int | None:
    """Find an axis along which values are mostly missing in whole fibres, as for a drug pair in every cell line."""
    summary, shape = problem.target.box.summary, problem.target.shape
    n_missing = summary.n_spanned - summary.n_observed
    if problem.task.has_links or len(shape) < 3 or not n_missing:
        return None
    cells, fill = problem.target.local.to_list().cells, summary.n_observed / summary.n_spanned
    paired = {axis for pair in problem.schema.undirected for axis in pair}
    for axis in sorted(set(range(len(shape))) - paired):
        length = int(summary.touched[axis].sum())
        n_fibres = len(np.unique(keys.keys_on([other for other in range(len(shape)) if other != axis], shape, cells)))
        n_within = n_fibres * length - summary.n_observed  # missing in the fibres that have a cell
        by_chance = n_missing * -np.expm1((length - 1) * np.log1p(-fill))
        if n_fibres >= _FEWEST_FIBRES and 2 * n_within < by_chance:
            return axis
    return None


def deal_like_the_gaps(problem: Problem, mode: str, n_folds: int, random: np.random.Generator) -> EntityFolds:
    """Deal a mode's entities into folds. Where it is ordered, they lie where its labels without a cell mostly do."""
    has_cells, labels = problem.has_cells(mode), problem.schema.entities[mode].labels
    entities = np.flatnonzero(has_cells)
    if mode not in problem.schema.ordered:
        return EntityFolds.deal(len(labels), entities, n_folds, random)
    places = places_of(labels, labels)
    entities = entities[np.argsort(places[entities])]
    n_beyond = int(np.count_nonzero(places > places[entities[-1]]))
    if 2 * n_beyond <= np.count_nonzero(~has_cells):
        return EntityFolds.deal(len(labels), entities[1:-1], n_folds, random)
    # Only the last labels are like those that follow them, so the first fold alone holds any out.
    turns = np.full(len(labels), -1, np.int64)
    turns[entities[len(entities) - min(n_beyond, len(entities) // 4) :]] = 0
    return EntityFolds(turns, len(labels) + n_folds)


def units_like_the_gaps(problem: Problem, cells: Array) -> Array:
    """Number some cells from 0, alike for those that go missing together: mirror images, and perhaps whole fibres."""
    shape, axis = problem.target.shape, axis_of_gaps(problem)
    others = [other for other in range(len(shape)) if other != axis]
    images = problem.schema.undirected.images(cells)
    of_images = keys.keys_on(others, shape, np.hstack(images)).reshape(len(images), -1)
    return np.unique(of_images.min(axis=0), return_inverse=True)[1]
