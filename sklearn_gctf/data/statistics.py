"""Statistics of a dataset's non-zero values that its `Summary` lacks. They are alike for local and distributed data."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.local import LocalBox, Summary, is_link, slice_counts
from sklearn_gctf.data.dataset import Box
from sklearn_gctf.data.partitioned.box import PartitionedBox

_BLOCK = 2**18
_OCTAVES = 2100  # float64 has no more
_RARE, _HUGE = 0.01, 1000


class Spread(NamedTuple):
    """How far the observed values are from their mean: the root mean square, and the mean."""

    deviation: float
    distance: float


@dataclass(frozen=True, eq=False)
class Bulk:
    """A box as it would be if its outliers, the values above `ceiling`, were ordinary links."""

    box: Box
    summary: Summary
    ceiling: float = math.inf
    n_outliers: int = 0

    @classmethod
    def of(cls, box: Box) -> "Bulk":
        """Set aside the few values that are each a thousand times the mean of the others, if they outweigh them."""
        summary = box.summary
        most = max(_RARE * summary.n_links, 1) if summary.n_links > 10 and not summary.negative_total else 0
        largest = _gather(box, _largest, max) if most else 0.0
        if not most or 2 * most * largest <= summary.total:
            return cls(box, summary)
        counts, sums = _gather(box, functools.partial(_by_octave, largest), operator.add)
        n_above, sum_below = np.cumsum(counts), np.cumsum(sums[::-1])[::-1]
        # Try the lowest cut first, so that all the outliers are above it.
        for octave in np.flatnonzero((counts > 0) & (n_above <= most))[::-1]:
            unit = sum_below[octave + 1] / (summary.n_links - n_above[octave])
            if sums[octave] / counts[octave] >= _HUGE * unit and summary.unit > 2 * unit:
                ceiling = math.ldexp(largest, -int(octave) - 1)
                return cls(box, replace(summary, total=float(unit * summary.n_links)), ceiling, int(n_above[octave]))
        return cls(box, summary)

    @cached_property
    def spread(self) -> Spread:
        """The spread of the values. For constant ones, it is as if half of them were zeros."""
        summary = self.summary
        unit, mean = summary.unit, summary.mean / summary.unit
        sums = _gather(self.box, functools.partial(_distances, self.ceiling, unit, mean), operator.add)
        square, distance = (sums + summary.n_zeros * np.array([mean**2, abs(mean)])) / max(summary.n_observed, 1)
        return Spread(unit * math.sqrt(square), unit * distance) if distance > 1e-12 else Spread(unit / 2, unit / 2)

    def loss_of_constant(self, score: float, p: float) -> float:
        """Return the loss if every cell had one score, with the values in units of their mean non-zero one."""
        unit = self.summary.unit
        of_links = functools.partial(_divergences, self.ceiling, unit, score / unit, p)
        of_zeros = self.summary.n_zeros * (score / unit) ** (2 - p) / (2 - p) if p < 2 else 0.0
        return float(_gather(self.box, of_links, operator.add) + of_zeros)


def _gather(box: Box, function: Callable[[Array], Any], merge: Callable[[Any, Any], Any]) -> Any:
    """Merge the results of a function over blocks of the stored values, which include zeros and NaN."""
    if isinstance(box, PartitionedBox):
        return box.gather(functools.partial(_of_piece, function, merge), merge)
    return _of_piece(function, merge, box)


def _of_piece(function: Callable[[Array], Any], merge: Callable[[Any, Any], Any], box: LocalBox, _: Any = None) -> Any:
    values = box.values.reshape(-1)
    return functools.reduce(merge, (function(values[n : n + _BLOCK]) for n in range(0, len(values) or 1, _BLOCK)))


def _largest(values: Array) -> float:
    return float(np.fmax.reduce(values, initial=0))


def _by_octave(largest: float, values: Array) -> Array:
    """Count and add up the links, by how many times they can be doubled without passing the largest."""
    links = values[values > 0].astype(np.float64)
    octaves = (np.log2(largest) - np.log2(links)).astype(np.intp)
    return np.array([np.bincount(octaves, weights, _OCTAVES) for weights in (None, links)], np.float64)


def _distances(ceiling: float, unit: float, mean: float, values: Array) -> Array:
    flags = is_link(values)
    gaps = (values if flags.all() else values.compress(flags)).astype(np.float64)
    gaps[gaps > ceiling] = unit
    gaps /= unit
    gaps -= mean
    np.abs(gaps, out=gaps)
    return np.array([gaps @ gaps, gaps.sum()])


def _divergences(ceiling: float, unit: float, score: float, p: float, values: Array) -> float:
    links = values[values > 0].astype(np.float64)
    x = np.where(links > ceiling, unit, links) / unit
    with np.errstate(all="ignore"):
        if p == 1:
            return float(np.sum(xlogy(x, x / score) - x + score))
        if p == 2:
            return float(np.sum(x / score - np.log(x / score) - 1))
        power = np.float64(score) ** (1 - p)
        return float(np.sum(x ** (2 - p) / ((1 - p) * (2 - p)) - x * power / (1 - p) + score * power / (2 - p)))


def link_counts(box: Box) -> list[Array]:
    """Count the links of each entity, for each axis."""
    if isinstance(box, PartitionedBox):
        counts = box.gather(functools.partial(_counts_of_piece, box.shape), operator.add)
        return np.split(counts, np.cumsum(box.shape)[:-1])
    return slice_counts(box.shape, box.links()[0])


def _counts_of_piece(shape: Shape, box: LocalBox, entities: list[Array]) -> Array:
    return np.concatenate(
        slice_counts(shape, np.array([rows[row] for rows, row in zip(entities, box.links()[0], strict=True)]))
    )
