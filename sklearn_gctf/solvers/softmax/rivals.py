"""The entities that a link competes with, and how much each of their cells counts."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset

_DEGREE_POWER = 0.75  # popular entities score high, and so are drawn more often


class Rivals(NamedTuple):
    """Some entities of an axis, sorted. Each stands for `weights` of them."""

    axis: int
    entities: Array
    weights: Array


class RivalPool:
    """Draws about `n_drawn` distinct entities of an axis, or all of them if there are no more."""

    def __init__(self, axis: int, degrees: Array, is_present: Array, n_drawn: int) -> None:
        self._axis, self._entities = axis, np.flatnonzero(is_present)
        self._chances = _chances((degrees[self._entities] + 1.0) ** _DEGREE_POWER, n_drawn)

    def draw(self, random: np.random.Generator) -> Rivals:
        """Draw each entity by its own chance. Its weight is the inverse, so a sum over rivals is unbiased."""
        is_drawn = random.random(len(self._entities)) < self._chances
        return Rivals(self._axis, self._entities[is_drawn], 1 / self._chances[is_drawn])


def _chances(sizes: Array, total: int) -> Array:
    """Return chances of about a given sum, in proportion to some sizes but for those that would pass 1."""
    if len(sizes) <= total:
        return np.ones(len(sizes))
    is_certain = sizes * total >= sizes.sum()
    return np.minimum(sizes * max(total - is_certain.sum(), 1) / sizes[~is_certain].sum(), 1)


class CellWeights:
    """How much each cell counts, in the fibres along one axis that have a link. A missing cell counts for nothing."""

    def __init__(self, dataset: Dataset, links: Array, axis: int) -> None:
        box = dataset.local
        self._is_present = box.summary.touched[axis]
        if isinstance(box, ListBox):
            self._usual, unusual = 0.0, box.cells
        else:
            self._usual, unusual = 1.0, box.to_sparse().hidden
        changes = np.full(unusual.shape[1], 1 - 2 * self._usual)
        if dataset.weights is not None:
            is_observed = ~np.isnan(box.lookup(dataset.weights.cells))
            unusual = np.hstack([unusual, dataset.weights.cells[:, is_observed]])
            changes = np.append(changes, dataset.weights.values[is_observed] - 1)

        self._changes = None
        if len(changes):
            others = [other for other in range(dataset.ndim) if other != axis]
            _, fibres = np.unique(keys.keys_on(others, box.shape, np.hstack([links, unusual])), return_inverse=True)
            self._fibre_of_link, of_unusual = np.split(fibres, [links.shape[1]])
            shape = fibres.max() + 1, box.shape[axis]
            self._changes = scipy.sparse.csr_array((changes, (of_unusual, unusual[axis])), shape)

    def of_rivals(self, numbers: Array, rivals: Rivals) -> Array:
        """Return the weight of each rival of some links. The result broadcasts."""
        weights = rivals.weights * self._is_present[rivals.entities]
        if self._changes is None:
            return weights
        changes = self._changes[self._fibre_of_link[numbers]][:, rivals.entities]
        return weights * (self._usual + changes.toarray())


def link_weights(dataset: Dataset, links: Array) -> Array:
    """Return the cell weight of each of some observed cells."""
    if dataset.weights is None:
        return np.ones(links.shape[1])
    return np.nan_to_num(dataset.weights.lookup(links).astype(np.float64), nan=1.0)
