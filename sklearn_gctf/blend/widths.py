"""How large a prediction's error may be, given what is known of its entities.

This is split conformal prediction with normalised errors (Papadopoulos, Gammerman and Vovk, 2008): a regression gives
each cell its usual error, and held-out cells say which multiple of that covers a given share of them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox, join_lists, list_cells
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather
from sklearn_gctf.problem.task import Task

LEVELS = 1 - np.geomspace(1, 1e-4, 128)
"""The shares of the held-out errors at which their quantiles are kept."""

N_TRAITS = 3
"""Of an entity: the logarithms of its cells, of its usual error on them, and of their spread. All are 0 without any."""

_MOST_CELLS = 100_000  # whose errors are computed
_PRIOR_CELLS = 3  # of the usual size, that each entity starts with


class Traits(NamedTuple):
    """What some training cells say of each entity."""

    by_axis: Sequence[Array]  # a row for each entity
    usual_error: float
    usual_spreads: Sequence[float]  # of each axis

    @classmethod
    def of(
        cls, target: Dataset, task: Task, predict: Callable[[Array], Array], fitted: "Traits | None" = None
    ) -> "Traits":
        """Describe the entities of a target; new ones, in the units of the `fitted` ones. NaN is no prediction."""
        only_links, summary = _goes_by_links(target, task), target.box.summary
        one_in = max((summary.n_links if only_links else summary.n_observed) // _MOST_CELLS, 1)
        sample = gather(target, partial(_some_cells, only_links, one_in), join_lists)
        # A count's size stands for its error, since a ranking never tries to reproduce its training links.
        errors = np.abs(sample.values if task.has_links else sample.values - predict(sample.cells))
        sample, errors = sample.keep(~np.isnan(errors)), errors[~np.isnan(errors)]
        usual_error = fitted.usual_error if fitted else _usual(errors.sum(dtype=np.float64), len(errors))
        by_axis, usual_spreads = [], []
        sums = gather(target, partial(_sums_of_entities, only_links), _added_by_axis)
        means = [totals / n_cells.clip(1) for n_cells, totals in sums]
        all_distances = gather(target, partial(_distances_of_entities, only_links, means), _added_by_axis)
        for axis, size in enumerate(target.shape):
            n_cells, distances = sums[axis][0], all_distances[axis]
            usual_spreads.append(fitted.usual_spreads[axis] if fitted else _usual(distances.sum(), n_cells.sum()))
            sampled = sample.cells[axis]
            of_errors = _log_means(np.bincount(sampled, errors / usual_error, size), np.bincount(sampled, None, size))
            of_spreads = _log_means(distances / usual_spreads[-1], n_cells)
            by_axis.append(np.column_stack([np.log1p(n_cells), of_errors, of_spreads]))
        return cls(by_axis, usual_error, usual_spreads)

    def with_counts_of(self, whole: Dataset, task: Task) -> "Traits":
        """Scale a fold's counts up to those of the whole target, which the predictions to come will have."""
        summary, by_axis = whole.box.summary, []
        n_cells = summary.n_links if _goes_by_links(whole, task) else summary.n_observed
        for traits, touched in zip(self.by_axis, summary.touched, strict=True):
            counts = np.expm1(traits[:, 0])
            ratio = n_cells / max(touched.sum(), 1) / (counts.sum() / max(np.count_nonzero(counts), 1) or 1)
            by_axis.append(np.column_stack([np.log1p(ratio * counts), traits[:, 1:]]))
        return self._replace(by_axis=by_axis)

    def without_errors(self) -> "Traits":
        """Give every entity the usual error."""
        return self._replace(by_axis=[traits * [1, 0, 1] for traits in self.by_axis])

    def at(self, cells: Array) -> Array:
        """Return the traits of each cell's entities, side by side. The entity -1 is one that was never seen."""
        return np.hstack([traits[row] * (row >= 0)[:, None] for traits, row in zip(self.by_axis, cells, strict=True)])


def _goes_by_links(target: Dataset, task: Task) -> bool:
    return task.has_links or target.box.summary.has_countless_zeros


def _some_cells(only_links: bool, one_in: int, part: Dataset) -> ListBox:
    listed = list_cells(part.local, only_links)
    return listed.keep(keys.scrambled(listed.cells) % np.uint64(one_in) == 0)


def _sums_of_entities(only_links: bool, part: Dataset) -> list[Array]:
    """Return two rows for each axis: the number of each entity's cells, and the sum of their values."""
    listed = list_cells(part.local, only_links)
    return [
        np.array([np.bincount(entities, None, size), np.bincount(entities, listed.values, size)], np.float64)
        for entities, size in zip(listed.cells, listed.shape, strict=True)
    ]


def _distances_of_entities(only_links: bool, means: Sequence[Array], part: Dataset) -> list[Array]:
    """For each axis, sum the distances of each entity's values from its mean."""
    listed = list_cells(part.local, only_links)
    return [
        np.bincount(entities, np.abs(listed.values - of_axis[entities]), len(of_axis))
        for entities, of_axis in zip(listed.cells, means, strict=True)
    ]


def _added_by_axis(ours: list[Array], theirs: list[Array]) -> list[Array]:
    return [first + second for first, second in zip(ours, theirs, strict=True)]


def _usual(total: float, n_sizes: float) -> float:
    return float(total / max(n_sizes, 1)) or 1.0


def _log_means(totals: Array, counts: Array) -> Array:
    return np.log((totals + _PRIOR_CELLS) / (counts + _PRIOR_CELLS))


def features_of(predictions: Array, knots: Array, traits: Array) -> Array:
    """Return the traits, followed by a ramp of the prediction between each two knots."""
    ramps = ((predictions[:, None] - knots[:-1]) / np.diff(knots)).clip(0, 1)
    return np.hstack([traits, ramps])


class Widths(NamedTuple):
    """The errors of one kind of cell: of known entities, of a mode's new ones, or of those that nothing describes."""

    mode: str | None
    is_unseen: bool
    knots: Array
    lows: Array  # of each feature, which is held within what held-out cells had
    highs: Array
    slopes: Array  # of the logarithm of the usual error
    intercept: float
    edges: Array  # between bands of predictions, each of which has quantiles of its own
    quantiles: Array  # for each band and each of the `LEVELS`, of errors as multiples of the usual one
    n_cells: Array  # in each band

    def usual_errors(self, predictions: Array, traits: Array) -> Array:
        """Return the mean size of each cell's error."""
        features = features_of(predictions, self.knots, traits).clip(self.lows, self.highs)
        return np.exp(features @ self.slopes + self.intercept)

    def at(self, predictions: Array, traits: Array, level: float) -> Array:
        """Return how far each cell's interval reaches. It is endless where too few cells were held out to tell."""
        levels = level * (self.n_cells + 1) / self.n_cells.clip(1e-9)  # the next error may exceed them all
        by_band = [np.interp(its, LEVELS, row, right=np.inf) for its, row in zip(levels, self.quantiles, strict=True)]
        return np.array(by_band)[np.searchsorted(self.edges, predictions)] * self.usual_errors(predictions, traits)
