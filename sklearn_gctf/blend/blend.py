"""The fitted signals with their weights. It treats every kind of signal alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.curves import curve_at
from sklearn_gctf.blend.plan import Weights
from sklearn_gctf.blend.scores import BlendScores
from sklearn_gctf.data.checks import check_range
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.history import faded_side
from sklearn_gctf.data.new_entities import NewAxis, NewEntities
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.data.timeline import check_same_clock
from sklearn_gctf.problem.task import LINKS, Task
from sklearn_gctf.results.parts import Part, merge_parts, table_of_parts
from sklearn_gctf.results.view import View
from sklearn_gctf.signals.base import Signal


@dataclass(frozen=True, eq=False)
class Blend(View):
    """Scores the target's cells by a sum of one function of each signal, with others where an entity is new."""

    signals: tuple[Signal, ...]  # the weightiest first
    weights: Weights
    task: Task
    is_new: tuple[Array | None, ...]  # for each axis of a new mode, flags the entities that the target has no cell of
    new_axes: Mapping[int, NewAxis] = field(default_factory=dict)  # that entities were folded in on, with their data

    @cached_property
    def scores(self) -> BlendScores:
        """The signals' scores, weighted."""
        bits = []
        for mode, size, is_new in zip(self.layout.modes, self.layout.shape, self.is_new, strict=True):
            bits.append(np.zeros(size, np.uint16) if is_new is None else np.uint16(self.weights.bit_of(mode)) * is_new)
        of_signals = tuple(signal.scores for signal in self.signals)
        return BlendScores(of_signals, *self.weights.by_pattern, tuple(bits), self.task.respond)

    def averaged(self, axes: Sequence[int]) -> "Blend":
        """Score one entity, the average one, in place of all those of some axes. It is a new one."""
        is_new = tuple(np.ones(1, bool) if axis in axes else flags for axis, flags in enumerate(self.is_new))
        return replace(self, signals=tuple(signal.averaged(axes) for signal in self.signals), is_new=is_new)

    def only(self, places: Sequence[int]) -> "Blend":
        """Keep what some of the signals add to the scores."""
        slopes, shares, curves = self.weights.slopes, self.weights.shares, self.weights.curves
        weights = replace(
            self.weights, slopes=slopes[:, places], shares=shares[places], curves=tuple(curves[n] for n in places)
        )
        return replace(self, signals=tuple(self.signals[n] for n in places), weights=weights)

    def fold_in(self, new: NewEntities, by_label: bool, n_threads: int) -> "Blend":
        """Score new entities in place of the fitted ones; for cells that are named `by_label`, perhaps beside them."""
        target = self.layout.dataset
        as_given = _with_times_of_fit(new).place(target, by_label)
        placement = as_given.with_changed(target, lambda part, _: self._as_learnt(part))
        is_new = list(self.is_new)
        for axis, new_axis in placement.axes.items():
            if is_new[axis] is not None:
                is_new[axis] = new_axis.join(~_has_cells(new_axis.rows, target), is_new[axis])
        signals = tuple(signal.fold_in(placement, n_threads) for signal in self.signals)
        return replace(self, layout=placement.layout, signals=signals, is_new=tuple(is_new), new_axes=as_given.axes)

    def _as_learnt(self, part: Dataset) -> Dataset:
        if self.task.kind == LINKS:
            check_range(part, 0, 1, "The fit had only zeros and ones", "Make each link 1.")
        return self.task.as_learnt(part)

    def parts(self, cell: Array, detailed_axis: str | None = None) -> list[Part]:
        """Split the score of an `(ndim, 1)` cell. A `detailed_axis` alone has attributes: each tag or category."""
        pattern = np.max(self.scores.patterns_at(cell))
        parts = [Part("intercept[]", (), (), (), self.scores.intercepts[pattern])]
        for signal, slope, curve in zip(self.signals, self.scores.slopes[pattern], self.scores.curves, strict=True):
            is_curved = curve is not None and curve.heights[pattern].any()
            for part in signal.parts(cell, detailed_axis) if slope or is_curved else ():
                score = slope * part.score
                if curve is not None:  # such a signal has one part
                    score += curve_at(np.array([part.score]), curve.scales, curve.heights[pattern])[0]
                parts.append(part._replace(score=score))
        return merge_parts(parts)

    def explain(self, link: Any) -> pd.DataFrame:
        """Return a row for each term and attribute in one link's score."""
        parts = self.parts(self.layout.locate_link(link))
        # A signal may tell its parts apart by their axes alone. The report uses that; here they are one row.
        return table_of_parts(merge_parts(part._replace(axes=()) for part in parts))


def _with_times_of_fit(new: NewEntities) -> NewEntities:
    """Check that new rows are on the fit's clock, and fade those of side tables as the fit did."""
    by_mode = {}
    for mode, rows in new.by_mode.items():
        parts = dict(rows.parts)
        for (name, axis), part in rows.parts.items():
            timeline = new.schema.timelines.get(name)
            if timeline is not None and part.events is not None:
                check_same_clock(name, part.events.clock, "the fit", timeline.clock)
            if timeline is not None and name != new.schema.target:
                parts[name, axis] = faded_side(part, timeline, axis)
        by_mode[mode] = replace(rows, parts=parts)
    return replace(new, by_mode=by_mode)


def _has_cells(rows: NewRows, target: str) -> Array:
    """Flag the new entities that brought a cell of the target."""
    flags = np.zeros(len(rows.entities), bool)
    for axis, part in rows.parts_of(target).items():
        flags |= part.box.summary.touched[axis]
    return flags
