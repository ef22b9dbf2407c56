"""Which entities the observed cells touch."""

from collections.abc import Mapping, Sequence

import numpy as np

from sklearn_gctf._typing import Array, Factors

Touched = dict[str, list[Array]]
"""For each axis of each factor, flags for the entities that an observed cell touches."""


def union(parts: Sequence[Touched]) -> Touched:
    """Flag the entities that any of several datasets touches."""
    touched: Touched = {}
    for name, flags in (item for part in parts for item in part.items()):
        touched[name] = [a | b for a, b in zip(touched.get(name, flags), flags, strict=True)]
    return touched


def outside(flags: Sequence[Array]) -> Array:
    """Flag the entries of a factor that lie in an unflagged row of any axis. The result broadcasts."""
    is_inside = np.array(True)
    for axis, of_axis in enumerate(flags):
        if not of_axis.all():
            is_inside = is_inside & np.expand_dims(of_axis, [other for other in range(len(flags)) if other != axis])
    return np.asarray(~is_inside)


def partly_flagged(by_axis: Sequence[Array]) -> list[tuple[int, Array]]:
    """List the axes that have both flagged and unflagged entities, with their flags."""
    return [(axis, flags) for axis, flags in enumerate(by_axis) if flags.any() and not flags.all()]


def with_average_rows(factors: Factors, touched: Mapping[str, Sequence[Array]]) -> Factors:
    """Give each entity that is not flagged the mean of the flagged rows."""
    factors = dict(factors)
    for name, by_axis in touched.items():
        for axis, flags in partly_flagged(by_axis):
            factors[name] = factors[name].copy()
            rows = np.moveaxis(factors[name], axis, 0)
            rows[~flags] = rows[flags].mean(axis=0)
    return factors
