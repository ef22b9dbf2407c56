"""Formulate one dataset's part of an objective. The fit and fold-in both come through here."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._typing import Factors, Shape
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, mapped
from sklearn_gctf.data.checks import check_scale
from sklearn_gctf.data.dataset import Box, Dataset
from sklearn_gctf.data.known import Known
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.engines.base import Engine, Job
from sklearn_gctf.engines.build import build_engine
from sklearn_gctf.engines.combined import Total
from sklearn_gctf.engines.predict import links_at_zero
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.fit.support import Touched, union
from sklearn_gctf.losses import Beta
from sklearn_gctf.model import Equation, Use
from sklearn_gctf.model.lowering import Lowered, lower
from sklearn_gctf.solvers.dataset_loss import DatasetLoss


class Part(NamedTuple):
    """A dataset as the objective counts it, with its engine and the entities that it touches."""

    dataset: Dataset
    lowered: Lowered
    engine: Engine
    touched: Touched


def formulate(
    equation: Equation, dataset: Dataset, shapes: Mapping[str, Shape], known: Mapping[str, Known], job: Job
) -> Part:
    """Check a dataset against its loss, lower its equation, and build its engine."""
    job.loss.check(dataset)
    known = {name: known[name] for name in equation.factors if name in known}
    lowered = lower_with(equation, shapes, known)
    counter = patterns = None
    if isinstance(job.loss, Beta) and any(
        isinstance(factor, SparseFactor) or not factor.all() for factor in known.values()
    ):
        # With factors of zeros and ones, the equation counts the paths that reach a cell.
        patterns = {
            name: mapped(known[name], np.sign) if name in known else np.ones(shapes[name]) for name in equation.factors
        }
        dataset = _hide_unreachable(dataset, ProductSum(lowered.products, tuple(lowered.forward(patterns))))
        counted = replace(dataset, box=dataset.box.with_values(np.float64), weights=None)
        engine = _build_part_engine(
            lowered, counted, {name: patterns[name] for name in known}, Job(job.name, Beta(1), job.n_threads)
        )
        counter = DatasetLoss(engine, lowered, Beta(1), 1)
    touched = []
    for use, flags in _on_axes(equation, dataset, shapes, known):
        if counter is not None and patterns is not None:
            flags = _flag_reached(
                counter, patterns, use.factor, [index in equation.axes for index in use.indices], flags
            )
        touched.append({use.factor: flags})
    return Part(
        dataset, lowered, _build_part_engine(lowered, _with_room(dataset, equation, job), known, job), union(touched)
    )


def without_engine(
    equation: Equation, dataset: Dataset, shapes: Mapping[str, Shape], known: Mapping[str, Known], job: Job
) -> Part:
    """Do as `formulate` does, for whoever reads the cells themselves. No known factor may keep a cell from a score."""
    job.loss.check(dataset)
    touched = union([{use.factor: flags} for use, flags in _on_axes(equation, dataset, shapes, known)])
    return Part(dataset, lower_with(equation, shapes, known), Total([]), touched)


def lower_with(equation: Equation, shapes: Mapping[str, Shape], known: Mapping[str, Known]) -> Lowered:
    """Lower an equation, keeping sparse those of its known factors that are."""
    return lower(equation, shapes, [name for name in equation.factors if isinstance(known.get(name), SparseFactor)])


def _on_axes(
    equation: Equation, dataset: Dataset, shapes: Mapping[str, Shape], known: Mapping[str, Known]
) -> Iterator[tuple[Use, list[Any]]]:
    """Yield each use of a fitted factor, with flags for the entities that have an observed cell."""
    by_axis = dict(zip(equation.axes, dataset.box.summary.touched, strict=True))
    for use in (use for use in equation.uses if use.factor not in known):
        sizes = zip(use.indices, shapes[use.factor], strict=True)
        yield use, [by_axis[index] if index in by_axis else np.ones(size, bool) for index, size in sizes]


def _with_room(dataset: Dataset, equation: Equation, job: Job) -> Dataset:
    """Check the unit of a dataset. A sum's operand has biases in that unit beside ones, so no scale suits all of it."""
    if not job.loss.follows_unit:
        return dataset
    check_scale(dataset, job.loss.p)
    digits = abs(math.log10(dataset.box.summary.unit))
    if equation.right.n_expanded == 1 or digits < 4:
        return dataset
    check_scale(dataset, job.loss.p, 3.3 * digits)
    return replace(dataset, box=dataset.box.with_values(np.float64))


def _build_part_engine(lowered: Lowered, dataset: Dataset, known: Mapping[str, Known], job: Job) -> Engine:
    """Build the engine. It is given the known operands that confine an offset to some cells, or must stay sparse."""
    whole = ProductSum(lowered.products, ())
    fixed: list[Any] = []
    for operand, (product, indices) in zip(lowered.operands, whole.layout, strict=True):
        is_offset = product is not lowered.products[0]
        factor = known.get(operand.factor or "") if is_offset else None
        is_fixed = isinstance(factor, SparseFactor) or (factor is not None and len(product.axes_in(indices)) > 1)
        fixed.append(SparseFactor.of(factor) if is_fixed and factor is not None else None)
    return build_engine(replace(whole, operands=tuple(fixed)), dataset, job)


def _flag_reached(
    counter: DatasetLoss, patterns: Factors, factor: str, is_axis: list[bool], flags: list[Any]
) -> list[Any]:
    """Flag, on the axes of a factor, the entities that some path joins to an observed cell."""
    counts = counter.weighted_sums(factor, patterns, numerator=False).denominator
    reached = np.broadcast_to(counts > 0.5, patterns[factor].shape)
    return [
        np.moveaxis(reached, n, 0).reshape(len(observed), -1).any(axis=1) if is_axis[n] else observed
        for n, observed in enumerate(flags)
    ]


def _hide_unreachable(dataset: Dataset, patterns: ProductSum) -> Dataset:
    """Leave out the links at which known factors make Xhat zero."""
    box: Box = dataset.box
    if isinstance(box, PartitionedBox):
        with delaying_forks():
            from sklearn_gctf.engines.partitioned import hide_links_at_zero

        box, example = hide_links_at_zero(patterns, box), ""
    elif (lost := links_at_zero(patterns, box)).size:
        box, example = box.hide(lost), f", such as {dataset.cell_name(lost[:, 0])}"
    if not (n_lost := dataset.box.summary.n_links - box.summary.n_links):
        return dataset
    warnings.warn(
        InputWarning(
            f'A known factor is zero at {n_lost:,} non-zero cells of "{dataset.name}"{example}. They are left out of '
            "the fit and will score 0.",
            "To keep them, add a small constant to the known factor.",
            dataset=dataset.name,
        ),
        stacklevel=2,
    )
    return replace(dataset, box=box)
