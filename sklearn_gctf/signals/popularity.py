"""Popularity: a link is likely where each of its entities has many. It is the baseline for links."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import observed_counts
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.parts import Part
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import PATH, Effort, FitContext, Recipe, Signal


@dataclass(frozen=True)
class PopularityRecipe(Recipe):
    """The one setting of popularity."""

    kind = PATH
    runs_on_clusters = True

    prior_links: float = 2  # an entity starts with about this many, at the average rate
    is_baseline: bool = True

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["PopularityRecipe"]:
        """Try it wherever there are links. For events, recent popularity is the baseline in its place."""
        has_times = problem.schema.target in problem.schema.timelines
        return [cls(is_baseline=not has_times)] if problem.task.has_links else []

    @property
    def baseline(self) -> str | None:
        """It is the simple rule for links."""
        return "popularity" if self.is_baseline else None

    def fit(self, problem: Problem, context: FitContext) -> "Popularity":
        """Count each entity's links and cells."""
        layout, target = problem.schema.layout(), problem.learnt
        totals = {axis: gather(target, partial(_totals, axis=axis), operator.add) for axis in range(target.ndim)}
        n_links, n_cells = totals[0].sum(axis=1)
        rate = float((n_links + 0.5) / (n_cells + 1))  # never quite 0 or 1
        prior_cells = self.prior_links / (rate * (1 - rate))
        lifts = []
        for axis in range(target.ndim):
            of_axis = _lifts(_pool_ends(totals, axis, layout), rate, prior_cells)
            # An entity without a cell is an average one.
            lifts.append(np.where(np.isnan(of_axis), np.nanmean(of_axis), of_axis))
        return Popularity(layout.axes, rate, prior_cells, tuple(lifts))


@dataclass(frozen=True, eq=False)
class Popularity(PicklesFields, Signal):
    """The log-odds of the average cell, lifted by each entity as far as its own rate of links differs from that."""

    name = "popularity"
    recipe_type = PopularityRecipe

    axes: tuple[str, ...]
    rate: float  # the share of the observed cells that are links
    prior_cells: float
    lifts: tuple[Array, ...]  # of each entity, for each axis

    @property
    def words(self) -> str:
        """Its name."""
        return "popularity"

    @cached_property
    def scores(self) -> Scores:
        """The log-odds."""
        return CellScores.of(tuple(map(len, self.lifts)), self._log_odds)

    @cached_property
    def _mean_lifts(self) -> list[float]:
        return [float(lifts.mean()) for lifts in self.lifts]

    def _log_odds(self, entities: Sequence[Array]) -> Array:
        return sum(map(np.take, self.lifts, entities), logit(self.rate))

    def averaged(self, axes: Sequence[int]) -> "Popularity":
        """Give some axes their mean lift."""
        lifts = [lifts.mean(keepdims=True) if axis in axes else lifts for axis, lifts in enumerate(self.lifts)]
        return replace(self, lifts=tuple(lifts))

    def fold_in(self, placement: Placement, n_threads: int) -> "Popularity":
        """Count the links and the cells that new entities have brought."""
        layout, lifts = placement.layout, list(self.lifts)
        for axis, new_axis in placement.axes.items():
            parts = new_axis.rows.parts_of(layout.dataset)
            totals = {its_axis: _totals(part, its_axis) for its_axis, part in parts.items()}
            totals.setdefault(axis, np.zeros((2, len(new_axis.rows.entities))))
            of_new = _lifts(_pool_ends(totals, axis, layout), self.rate, self.prior_cells)
            lifts[axis] = new_axis.join(np.nan_to_num(of_new, nan=self._mean_lifts[axis]), self.lifts[axis])
        return replace(self, lifts=tuple(lifts))

    def parts(self, cell: Array, detailed_axis: str | None) -> list[Part]:
        """Return the average log-odds, and each entity's lift."""
        parts = [Part(self.words, (), (), (), logit(self.rate))]
        for axis, lifts, entity in zip(self.axes, self.lifts, cell[:, 0], strict=True):
            parts.append(Part(self.words, (axis,), (), (), lifts[entity]))
        return parts

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"rate": self.rate, "prior_cells": self.prior_cells, "lifts": self.lifts}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Popularity":
        """Put it together."""
        signal = cls(schema.layout().axes, **record)
        require(0 < signal.rate < 1 and 0 < signal.prior_cells < np.inf, "the rates of links")
        require(all(lifts.ndim == 1 and np.isfinite(lifts).all() for lifts in signal.lifts), "the rates of links")
        return signal


def _totals(target: Dataset, axis: int) -> Array:
    """Return two rows for the entities of an axis: their links, and their observed cells. Cell weights count."""
    box, size = target.local, target.shape[axis]
    cells, values = box.links()
    totals = np.array([np.bincount(cells[axis], values, size), observed_counts(box, axis)], np.float64)
    if target.weights is not None:
        weighted = target.weights.cells
        values = box.lookup(weighted)
        extra = np.where(np.isnan(values), 0, target.weights.values - 1)  # each observed cell has counted once
        totals[0] += np.bincount(weighted[axis], extra * np.nan_to_num(values), size)
        totals[1] += np.bincount(weighted[axis], extra, size)
    return totals


def _pool_ends(totals: Mapping[int, Array], axis: int, layout: Layout) -> Array:
    """Return an axis's totals, as a mean over both ends of an undirected link where an entity has cells at both."""
    ends = {int(order[axis]) for order in layout.undirected.orders(len(layout.axes))}
    at_ends = np.array([totals[end] for end in sorted(ends) if end in totals])
    n_ends = np.count_nonzero(at_ends[:, 1] > 0, axis=0)
    return at_ends.sum(axis=0) / np.maximum(n_ends, 1)


def _lifts(totals: Array, rate: float, prior_cells: float) -> Array:
    """Return how far each entity's log-odds are above the average, or NaN for one without a cell."""
    n_links, n_cells = totals
    rates = (n_links + prior_cells * rate) / (n_cells + prior_cells)
    return np.where(n_cells > 0, logit(rates) - logit(rate), np.nan)
