"""Kernel ridge regression on the descriptions of one axis, or of all, with the Kronecker product of their kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.new_entities.placement import NewAxis, Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import NORMAL, PATH, Effort, FitContext, Recipe, WholeSignal, odds_of_shares
from sklearn_gctf.signals.boxes.arrays import Observed, is_small_and_full
from sklearn_gctf.signals.described import Described, datasets_of, side_sources
from sklearn_gctf.signals.paths.steps import as_array

_COMMON, _OWN = 0.3, 0.3  # the parts of a kernel that all entities share, and that each has to itself
_DOUBTFUL_STRENGTH = 0.3  # of side data that looks like chance
_MOST_STEPS, _TOLERANCE = 200, 3e-3
_SMALL_KERNEL = 2**17  # entries
_MOST_WORK = 2e9  # products in one step


class AxisKernel(NamedTuple):
    """The likeness of two entities: a constant, plus the inner products of their rows, plus more if they are one."""

    common: float
    own: float
    described: tuple[Described, ...]

    def times(self, box: Array, axis: int, new_rows: Sequence[Any] | None = None) -> Array:
        """Multiply one axis of a box by the kernel or, given their rows, by that between new and fitted entities."""
        moved = np.moveaxis(box, axis, 0)
        flat = moved.reshape(len(moved), -1)
        product = self.common * flat.sum(axis=0, keepdims=True)
        total = sum(of_source.source.strength**2 for of_source in self.described)
        for number, of_source in enumerate(self.described):
            share, fitted = of_source.source.strength**2 / total, of_source.rows
            if new_rows is None:
                product = product + share * (fitted @ (fitted.T @ flat))
            else:
                product = product + share * ((new_rows[number] @ fitted.T) @ flat)
        if new_rows is None:
            product = product + self.own * flat
        return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)

    def written_out(self, size: int) -> Array:
        """Return the whole kernel."""
        matrix = np.full((size, size), self.common, np.float32)
        total = sum(of_source.source.strength**2 for of_source in self.described)
        for of_source in self.described:
            matrix += np.float32(of_source.source.strength**2 / total) * as_array(of_source.rows @ of_source.rows.T)
        matrix[np.diag_indices(size)] += self.own
        return matrix


@dataclass(frozen=True)
class KernelRecipe(Recipe):
    """The axis whose entities are smoothed, or None for all; the ridge; and whether side data shapes its kernels."""

    kind = PATH

    axis: int | None
    ridge: float
    reads_sides: bool = True

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["KernelRecipe"]:
        """Try each described axis of links. Values may be clean or noisy, so they get several ridges."""
        modes = problem.schema.target_modes
        described = [axis for axis, mode in enumerate(modes) if side_sources(problem, mode)]
        # With three axes, a kernel that describes nothing still pools each cell's fibres and slices.
        pools = problem.target.ndim > 2 and not problem.task.has_links and not problem.schema.ordered
        if not ((described or pools) and is_small_and_full(problem)) or work_a_step(problem) > _MOST_WORK:
            return []
        if not problem.task.has_links:
            ridges = (0.03, 0.3, 3) if effort.level >= NORMAL else (0.3,)
            readings = [True] * bool(described) + [False] * pools
            return [cls(None, ridge, reads_sides) for reads_sides in readings for ridge in ridges]
        alone = [] if problem.schema.layout().is_graph else [cls(axis, 0.6) for axis in described]
        return alone + [cls(None, 1)] * (len(described) > 1 and effort.level >= NORMAL)

    def common_scale(self, problem: Problem) -> tuple[float, float]:
        """Return the line that makes its shares of links log-odds. Values stay as they are."""
        return odds_of_shares(problem) if problem.task.has_links else (1.0, 0.0)

    def sides_read(self, problem: Problem) -> set[str]:
        """Return the datasets that describe its axes."""
        modes = [mode for axis, mode in enumerate(problem.schema.target_modes) if self.axis in (None, axis)]
        return {source.dataset for mode in modes for source in side_sources(problem, mode) if self.reads_sides}

    def fit(self, problem: Problem, context: FitContext) -> "KernelRidge":
        """Fit it to the training cells."""
        return self.fit_cells(problem, Observed.of(problem.learnt), context)

    def fit_cells(self, problem: Problem, observed: Observed, context: FitContext) -> "KernelRidge":
        """Fit it to some of them."""
        kernels = tuple(self._kernel(problem, axis) for axis in range(problem.target.ndim))
        products = [_product_with(kernel, axis, problem) for axis, kernel in enumerate(kernels) if kernel.common]

        def times(box: Array) -> Array:
            context.on_step()
            for product in products:
                box = product(box)
            return box

        # With the errors in a unit of their own, float32 has all the digits that the tolerance asks for.
        centre = observed.mean
        errors = (observed.values - centre) * (observed.weights > 0)
        unit = float(np.abs(errors).max()) or 1.0
        values, precisions = (array.astype(np.float32) for array in (errors / unit, observed.weights / self.ridge))
        duals = unit * _solve(times, values, precisions, None).astype(np.float64)
        # Rounding must not tell a cell from its mirror image.
        duals = np.mean([duals.transpose(order) for order in problem.schema.undirected.orders(duals.ndim)], axis=0)
        return KernelRidge(problem.schema, kernels, self.ridge, centre, duals, None)

    def _kernel(self, problem: Problem, axis: int) -> AxisKernel:
        if self.axis not in (None, axis):
            return AxisKernel(0.0, 1.0, ())
        sources = side_sources(problem, problem.schema.target_modes[axis]) if self.reads_sides else []
        strong = [replace(source, strength=source.strength or _DOUBTFUL_STRENGTH) for source in sources]
        described = tuple(Described.of(source, problem) for source in strong)
        if self.axis is None:
            return AxisKernel(_COMMON, _OWN if described else 1.0, described)
        return AxisKernel(1.0, 0.0, described)


def _product_with(kernel: AxisKernel, axis: int, problem: Problem) -> Callable[[Array], Array]:
    """Return what multiplies one axis of a box by a kernel. A small one is written out, once for all the ridges."""
    shape = problem.target.shape
    size, n_later = shape[axis], math.prod(shape[axis + 1 :])
    if size**2 > max(2 * sum(of_source.rows.size for of_source in kernel.described), _SMALL_KERNEL):
        return lambda box: kernel.times(box, axis)
    sources = tuple((of_source.source.name, of_source.source.strength) for of_source in kernel.described)
    key = AxisKernel, size, kernel.common, kernel.own, sources
    matrix = problem.shared(key, lambda: kernel.written_out(size))
    if n_later == 1:
        return lambda box: (box.reshape(-1, size) @ matrix).reshape(shape)
    return lambda box: (matrix @ box.reshape(-1, size, n_later)).reshape(shape)


def work_a_step(problem: Problem) -> float:
    """Count the products that multiplying the box by all its kernels takes."""
    shape, modes = problem.target.shape, problem.schema.target_modes
    by_axis = [sum(source.rows.size for source in side_sources(problem, mode)) for mode in modes]
    return sum(2 * n_entries * math.prod(shape) / size for n_entries, size in zip(by_axis, shape, strict=True))


def _times_all(kernels: Sequence[AxisKernel], box: Array, but: int | None = None) -> Array:
    for axis, kernel in enumerate(kernels):
        if axis != but:
            box = kernel.times(box, axis)
    return box


def _solve(times: Callable[[Array], Array], values: Array, precisions: Array, apart: int | None) -> Array:
    """Solve `(K + 1 / precisions) x = values` by conjugate gradients, on the cells whose precision is not zero.

    The slices of the axis `apart` are separate systems, each with its own steps and its own end.
    """
    summed = tuple(axis for axis in range(values.ndim) if axis != apart)
    roots = np.sqrt(precisions)

    def inner(first: Array, second: Array) -> Array:
        if apart is None:
            return np.reshape(np.vdot(first, second), 1)
        return np.sum(first * second, axis=summed, keepdims=True)

    solution, residual = np.zeros_like(values), roots * values
    direction, size = residual, inner(residual, residual)
    enough = _TOLERANCE**2 * size
    for _ in range(_MOST_STEPS):
        is_moving = size > enough
        if not is_moving.any():
            break
        image = roots * times(roots * direction) + direction
        length = np.divide(size, inner(direction, image), out=np.zeros_like(size), where=is_moving)
        solution, residual = solution + length * direction, residual - length * image
        earlier, size = size, inner(residual, residual)
        direction = residual + np.divide(size, earlier, out=np.zeros_like(size), where=is_moving) * direction
    return roots * solution


@dataclass(frozen=True, eq=False)
class KernelRidge(PicklesFields, WholeSignal):
    """Scores a cell by the training cells that are like it on every axis."""

    name = "kernel ridge"
    recipe_type = KernelRecipe

    schema: Schema
    kernels: tuple[AxisKernel, ...]
    ridge: float
    centre: float
    duals: Array  # the weight of each training cell
    other_box: Array | None  # if it scores other entities than the fitted ones

    @property
    def words(self) -> str:
        """The modes that it smooths, and its ridge."""
        modes = [mode for mode, kernel in zip(self.schema.target_modes, self.kernels, strict=True) if kernel.common]
        plain = ", without side data" * (not self.sides)
        return f"kernel ridge on {quoted(dict.fromkeys(modes))}{plain}, ridge {self.ridge:g}"

    @property
    def sides(self) -> Sequence[str]:
        """The datasets of its kernels."""
        return datasets_of([of_source for kernel in self.kernels for of_source in kernel.described])

    @cached_property
    def box(self) -> Array:
        """Every score."""
        return self.centre + _times_all(self.kernels, self.duals) if self.other_box is None else self.other_box

    @cached_property
    def scores(self) -> Scores:
        """Its estimates."""
        return CellScores.of(self.box.shape, lambda entities: self.box[tuple(entities)])

    def averaged(self, axes: Sequence[int]) -> "KernelRidge":
        """Average the scores along some axes."""
        return replace(self, other_box=self.box.mean(axis=tuple(axes), keepdims=True))

    def fold_in(self, placement: Placement, n_threads: int) -> "KernelRidge":
        """Score new entities by their descriptions, and add what their own cells leave unexplained."""
        n_bytes = 32 * math.prod(placement.layout.shape)
        limits.check_memory(n_bytes, "Scoring these new entities", "Fold them in by batches.")
        n_new = {axis: len(new_axis.rows.entities) for axis, new_axis in placement.axes.items()}
        new_rows = {
            axis: [of_source.rows_of_new(new_axis.rows, self.schema) for of_source in self.kernels[axis].described]
            for axis, new_axis in placement.axes.items()
        }

        def at_new(box: Array, axis: int) -> Array:
            shape = [n_new[axis] if other == axis else size for other, size in enumerate(box.shape)]
            return np.broadcast_to(self.kernels[axis].times(box, axis, new_rows[axis]), shape)

        def spread(box: Array, but: int | None) -> Array:
            """Multiply by the kernels, onto the entities of the placement. New ones come first, being fewer."""
            for axis in sorted(set(range(box.ndim)) - {but}, key=lambda axis: axis not in n_new):
                if axis not in placement.axes:
                    box = self.kernels[axis].times(box, axis)
                elif placement.axes[axis].kept is None:
                    box = at_new(box, axis)
                else:
                    box = placement.axes[axis].join(at_new(box, axis), self.kernels[axis].times(box, axis), axis)
            return box

        box = self.centre + spread(self.duals, None)
        for axis, new_axis in placement.axes.items():
            if self.kernels[axis].own and new_axis.rows.parts_of(self.schema.target):
                own = spread(self._own_duals(new_axis, axis, at_new(self.duals, axis)), axis)
                shape = [self.duals.shape[axis] if other == axis else size for other, size in enumerate(own.shape)]
                box = box + new_axis.join(own, np.broadcast_to(0.0, shape), axis)
        return replace(self, other_box=box)

    def _own_duals(self, new_axis: NewAxis, axis: int, from_fitted: Array) -> Array:
        """Regress the errors at each new entity's cells on its own part of the kernel."""
        observed, own = Observed.of_new(new_axis.rows, axis, self.schema), self.kernels[axis].own
        errors = observed.values - self.centre - _times_all(self.kernels, from_fitted, but=axis)
        precisions = observed.weights / self.ridge
        return own * _solve(lambda box: own * _times_all(self.kernels, box, but=axis), errors, precisions, axis)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        kernels = [(common, own, [one.to_record() for one in described]) for common, own, described in self.kernels]
        return {"kernels": kernels, "ridge": self.ridge, "centre": self.centre, "duals": self.duals}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "KernelRidge":
        """Put it together."""
        kernels = tuple(
            AxisKernel(common, own, tuple(Described.from_record(one, schema) for one in described))
            for common, own, described in record["kernels"]
        )
        require(record["duals"].shape == schema.layout().shape and len(kernels) == record["duals"].ndim, "the kernels")
        signal = cls(schema, kernels, record["ridge"], record["centre"], record["duals"], None)
        require(0 < signal.ridge < np.inf and np.isfinite(signal.box).all(), "the kernels")
        return signal
