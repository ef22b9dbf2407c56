"""Which cells a model can reach, and which entities the observed cells touch."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.checks import check_loss, check_scale
from sklearn_gctf.data.dataset import Box, Dataset
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.engines.base import Request
from sklearn_gctf.engines.build import build_engine
from sklearn_gctf.engines.choice import Job
from sklearn_gctf.engines.predict import links_at_zero
from sklearn_gctf.model import Product

Touched = dict[str, list[Array]]
"""For each axis of each factor, flags for the entities that an observed cell touches."""


def _patterns(product: Product, names: Sequence[str], known: Factors) -> list[Array] | None:
    """Return operands of zeros and ones, whose product counts paths; None if no known factor has a zero."""
    if all(known[name].all() for name in names if name in known):
        return None
    shapes = map(product.shape_of, product.operands)
    return [
        (known[name] > 0) * 1.0 if name in known else np.ones(shape) for name, shape in zip(names, shapes, strict=True)
    ]


def reachable(dataset: Dataset, product: Product, names: Sequence[str], known: Factors, p: float) -> Dataset:
    """Leave out the links at which a known factor makes Xhat zero, and check the rest against the loss."""
    if (patterns := _patterns(product, names, known)) is not None:
        box: Box = dataset.box
        if isinstance(box, PartitionedBox):
            from sklearn_gctf.engines.partitioned import hide_links_at_zero

            box, example = hide_links_at_zero(product, patterns, box), ""
        elif (lost := links_at_zero(product, patterns, box)).size:
            box, example = box.hide(lost), f", such as {dataset.cell_name(lost[:, 0])}"
        if n_lost := dataset.box.summary.n_links - box.summary.n_links:
            warnings.warn(
                f'A known factor is zero at {n_lost:,} non-zero cells of "{dataset.name}"{example}. They are left '
                "out of the fit and will score 0. To keep them, add a small constant to the known factor.",
                stacklevel=2,
            )
            dataset = replace(dataset, box=box)
    check_loss(dataset, p)
    check_scale(dataset, p)
    return dataset


def touched_by(dataset: Dataset, product: Product, names: Sequence[str], known: Factors, n_threads: int) -> Touched:
    """Find the entities that one dataset touches, for each factor of its equation that is not known."""
    summary, patterns = dataset.box.summary, _patterns(product, names, known)
    if patterns is not None:
        counter = build_engine(product, dataset.box.with_values(np.float64), Job(dataset.name, 1.0, n_threads))
    uses = []
    for position, (name, own) in enumerate(zip(names, product.operands, strict=True)):
        if name in known:
            continue
        flags = [summary.touched[i] if i < product.ndim else np.ones(product.sizes[i], bool) for i in own]
        if patterns is not None:
            counts = counter.sums(patterns, Request(position, numerator=False)).denominator
            reached = np.broadcast_to(counts > 0.5, product.shape_of(own))
            for axis in (n for n, index in enumerate(own) if index < product.ndim):
                flags[axis] = np.count_nonzero(np.moveaxis(reached, axis, 0).reshape(len(flags[axis]), -1), axis=1) > 0
        uses.append({name: flags})
    return union(uses)


def union(parts: Sequence[Touched]) -> Touched:
    """Flag the entities that any of several datasets touches."""
    touched: Touched = {}
    for name, flags in (item for part in parts for item in part.items()):
        touched[name] = [a | b for a, b in zip(touched.get(name, flags), flags, strict=True)]
    return touched


def outside(flags: Sequence[Array]) -> Array:
    """Flag the entries of a factor that lie in an unflagged row of any axis. The result broadcasts."""
    grid = [
        np.expand_dims(f, [n for n in range(len(flags)) if n != axis]) for axis, f in enumerate(flags) if not f.all()
    ]
    return np.asarray(~functools.reduce(np.logical_and, grid, np.array(True)))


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
