"""Smooth slices: a target with an ordered mode, filled in by kriging on all of its axes at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import any_in_slices
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import NORMAL, PATH, Effort, Entry, FitContext, Recipe, WholeSignal
from sklearn_gctf.signals.boxes.arrays import Observed, put
from sklearn_gctf.signals.ordered import kriging
from sklearn_gctf.signals.ordered.grids import ordered_axes
from sklearn_gctf.signals.ordered.strands import LONGEST, Strand, on_axes, on_strands, strands_of

_MOST_CELLS, _FEW_CELLS, _LEAST_FILL = 2**23, 2**17, 0.04
_N_ROUNDS, _MOST_STEPS, _FEWEST_STEPS = 8, 60, 8
_MOST_WORK = 5e11  # products, in all the rounds
_LEAST_NOISE, _MOST_NOISE = 1e-3, 1.0


@dataclass(frozen=True)
class SmoothRecipe(Recipe):
    """The noise of the readings, as a multiple of their roughness, and the work to spend."""

    kind = PATH

    noise: float
    has_cycles: bool  # in the covariances that it starts from, which shape what it makes of long gaps
    work: float
    of_links: bool

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["SmoothRecipe"]:
        """Try it on a box that can be written out, and is not nearly empty."""
        shape, ordered, summary = problem.target.shape, ordered_axes(problem.schema), problem.target.box.summary
        n_cells, n_told = math.prod(shape), summary.n_links if problem.task.is_ranking else summary.n_observed
        is_full = n_cells <= _MOST_CELLS and (n_cells <= _FEW_CELLS or n_told >= _LEAST_FILL * n_cells)
        has_long_axis = any(size > LONGEST for axis, size in enumerate(shape) if axis not in ordered)
        if not ordered or not is_full or has_long_axis or problem.schema.undirected:
            return []
        settings = [(0.5, True), (0.5, False), (5.0, True)]  # the noise, and whether it has cycles
        n_tried = 3 if n_cells <= 4 * _FEW_CELLS else 2
        if effort.level < NORMAL:
            n_tried = 1
        return [cls(*one, _MOST_WORK * effort.sweeps**2, problem.task.has_links) for one in settings[:n_tried]]

    @property
    def entry(self) -> Entry:
        """Of links, it gives about chances."""
        return Entry.CHANCE if self.of_links else Entry.ESTIMATE

    def fit(self, problem: Problem, context: FitContext) -> "Smooth":
        """Fill the box, learn each axis's covariance from it, and so on in turn."""
        observed, strands = Observed.of(problem.learnt), strands_of(problem, self.has_cycles)
        told = observed.values[observed.weights > 0]
        # Readings often grow in proportion from a floor, which a product of covariances then holds.
        centre = float(max(told.min(), told.mean() - 2 * told.std()))
        unit = float(np.sqrt(np.mean((told - centre) ** 2))) or 1.0
        values, weights = on_strands((observed.values - centre) / unit, observed.weights, strands)
        noise = float(np.clip(self.noise * _roughness(values, weights, strands), _LEAST_NOISE, _MOST_NOISE))
        filled, covariances = self._fill(values, weights, strands, noise, context)
        box = centre + unit * on_axes(filled, strands).astype(np.float64)
        by_axis = tuple(
            (strand.axis, strand.places, matrix) for strand, matrix in zip(strands, covariances, strict=True)
        )
        return Smooth(problem.schema, self._words(problem.schema), box, noise, by_axis)

    def _words(self, schema: Schema) -> str:
        axes = " and ".join(f'"{schema.layout().axes[axis]}"' for axis in ordered_axes(schema))
        words = f"smooth slices along {axes} (kriging)"
        return words + ", for noisy readings" * (self.noise > 1) + ", without cycles" * (not self.has_cycles)

    def _fill(
        self, values: Array, weights: Array, strands: Sequence[Strand], noise: float, context: FitContext
    ) -> tuple[Array, list[Array]]:
        """Return the posterior mean, and the covariances. Places without a reading are kriged from it at the end."""
        are_seen = any_in_slices(weights > 0)
        values, weights = values[np.ix_(*are_seen)], weights[np.ix_(*are_seen)]
        priors = [
            kriging.plain_prior(one.size) if one.steps is None else kriging.first_prior(one.steps, one.cycle)
            for one in strands
        ]
        priors_of_seen = [prior[np.ix_(is_seen, is_seen)] for prior, is_seen in zip(priors, are_seen, strict=True)]
        work_a_step = 4 * values.size * (sum(values.shape) + 64)
        n_steps = int(np.clip(self.work / _N_ROUNDS / work_a_step, _FEWEST_STEPS, _MOST_STEPS))
        covariances, completed = priors_of_seen, np.where(weights > 0, values, values[weights > 0].mean())
        for _ in range(_N_ROUNDS):
            completed, filled = kriging.complete(completed, weights == 0, covariances, noise, n_steps, context.on_step)
            grams = [kriging.gram_along(completed, n) for n in range(len(strands))]
            covariances = list(map(kriging.learnt_covariance, grams, priors_of_seen))

        extensions = []
        for strand, is_seen, prior, gram in zip(strands, are_seen, priors, grams, strict=True):
            if strand.steps is not None and not is_seen.all():
                prior = kriging.likeliest_prior(gram, is_seen, strand.steps, strand.cycle)
            extension = np.eye(strand.size)[:, is_seen]
            if not is_seen.all():
                extension[~is_seen] = np.linalg.solve(prior[is_seen][:, is_seen], prior[is_seen][:, ~is_seen]).T
            extensions.append(extension)
        whole = [extension @ matrix @ extension.T for extension, matrix in zip(extensions, covariances, strict=True)]
        return kriging.along(filled, extensions), whole


def _roughness(values: Array, weights: Array, strands: Sequence[Strand]) -> float:
    """Return the variance of noise that would explain the bends along the smoothest ordered strand."""
    variances, are_seen = [_MOST_NOISE], any_in_slices(weights > 0)
    for n, strand in enumerate(strands):
        if strand.steps is not None:
            order = np.argsort(strand.steps)
            order = order[are_seen[n][order]]
            bends = np.diff(np.where(weights > 0, values, np.nan).take(order, n), 2, axis=n)
            if np.isfinite(bends).any():
                variances.append(float(np.nanmean(bends**2)) / 6)
    return min(variances)


@dataclass(frozen=True, eq=False)
class Smooth(PicklesFields, WholeSignal):
    """Scores a cell by the posterior mean."""

    name = "smooth"
    recipe_type = SmoothRecipe

    schema: Schema
    description: str
    box: Array
    noise: float  # beside covariances of about 1
    by_strand: tuple[tuple[int, Array, Array], ...]  # its axis, the place of each entity, and their covariance

    @property
    def words(self) -> str:
        """Along what it is smooth, and how closely it follows the readings."""
        return self.description

    @cached_property
    def scores(self) -> Scores:
        """The posterior mean."""
        return CellScores.of(self.box.shape, lambda entities: self.box[tuple(entities)])

    def averaged(self, axes: Sequence[int]) -> "Smooth":
        """Give some axes their mean slice."""
        return replace(self, box=self.box.mean(axis=tuple(axes), keepdims=True))

    def fold_in(self, placement: Placement, n_threads: int) -> "Smooth":
        """Krige how each new entity's slice differs from the mean one, from its own readings."""
        box = np.empty(placement.layout.shape)
        of_fitted = {axis: new.places_of_fitted(self.box.shape[axis]) for axis, new in placement.axes.items()}
        box[...] = self.box.mean(axis=tuple(placement.axes), keepdims=True)
        put(box, self.box, of_fitted)
        for axis, new_axis in placement.axes.items():
            values, weights = (
                np.moveaxis(array, axis, 0) for array in Observed.of_new(new_axis.rows, axis, self.schema)
            )
            mean = self.box.mean(axis=axis)
            slices = [mean + self._kriged(*of_entity, axis) for of_entity in zip(values - mean, weights, strict=True)]
            put(box, np.stack(slices, axis), of_fitted | {axis: new_axis.places_of_new()})
        return replace(self, box=box)

    def _kriged(self, differences: Array, weights: Array, axis: int) -> Array:
        by_strand = [strand for strand in self.by_strand if strand[0] != axis]
        scale = float(np.abs(differences[weights > 0]).max(initial=0))
        if not by_strand or not scale:
            return differences * (weights > 0)
        covariances = [matrix for _, _, matrix in by_strand]
        values, weights = on_strands(differences / scale, weights, by_strand)
        filled = kriging.posterior_mean(values, weights == 0, covariances, self.noise)
        return scale * on_axes(filled, by_strand)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"description": self.description, "box": self.box, "noise": self.noise, "by_strand": self.by_strand}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Smooth":
        """Put it together."""
        signal, shape = cls(schema, **record), schema.layout().shape
        require(signal.box.shape == shape and np.isfinite(signal.box).all() and signal.noise > 0, "the smooth slices")
        require(isinstance(signal.description, str), "the smooth slices")
        require({axis for axis, _, _ in signal.by_strand} == set(range(len(shape))), "the smooth slices")
        for axis, places, matrix in signal.by_strand:
            require(
                places.shape == (shape[axis],) and places.dtype.kind == "i" and places.min() >= 0, "the covariances"
            )
            require(matrix.shape == (places.max() + 1,) * 2 and np.isfinite(matrix).all(), "the covariances")
        return signal
