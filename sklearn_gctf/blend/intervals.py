"""The intervals around a blend's predictions, for fitted entities and for new ones."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.widths import N_TRAITS, Traits, Widths
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather
from sklearn_gctf.data.new_entities.placement import NewAxis

_BLOCK = 2**17


def has_whole_values(target: Dataset) -> bool:
    """Tell whether no value has a fraction."""
    return gather(target, _are_whole, operator.and_)


def _are_whole(part: Dataset) -> bool:
    return not (part.local.values % 1 > 0).any()


@dataclass(frozen=True, eq=False)
class Intervals:
    """The widths that held-out cells gave, and the traits of the fitted entities."""

    widths: Sequence[Widths]
    traits: Traits
    are_whole: bool  # the training values

    @classmethod
    def of(cls, widths: Sequence[Widths], target: Dataset, blend: Blend) -> "Intervals":
        """Describe the fitted entities by their training cells."""
        return cls(widths, Traits.of(target, blend.task, blend.predict), has_whole_values(target))

    def at(self, blend: Blend, cells: Array, level: float) -> tuple[Array, Array]:
        """Return the lower and the upper ends at some cells of a blend, which may have new entities."""
        task, predictions, traits = blend.task, blend.predict(cells), self._traits_in(blend)
        reach = np.empty(len(predictions))
        for start in range(0, len(reach), _BLOCK):
            span = slice(start, start + _BLOCK)
            reach[span] = self._reach(blend, cells[:, span], predictions[span], traits.at(cells[:, span]), level)
        lower, upper = np.clip([predictions - reach, predictions + reach], task.low, task.high)
        if task.has_links:  # what is below the least count is a zero
            lower = np.floor(lower) if self.are_whole else lower * (lower >= task.unit / 2)
        return lower, upper

    def _reach(self, blend: Blend, cells: Array, predictions: Array, traits: Array, level: float) -> Array:
        """Go by the least known of a cell's entities."""
        by_kind = {(widths.mode, widths.is_unseen): widths for widths in self.widths}

        def reach_of(mode: str | None, is_unseen: bool) -> Array:
            return by_kind[mode, is_unseen].at(predictions, traits, level).clip(max=blend.task.high - blend.task.low)

        known, of_strangers = reach_of(None, False), np.full(len(predictions), np.nan)
        for axis, mode in enumerate(blend.layout.modes):
            # An entity with fewer cells than any held-out one had is part of the way to having none.
            log_cells, fewest = traits[:, N_TRAITS * axis], by_kind[None, False].lows[N_TRAITS * axis]
            strangeness = (1 - log_cells / max(fewest, np.log(2))).clip(0)
            if not strangeness.any():
                continue
            stranger = reach_of(mode, True)
            if (mode, False) in by_kind:
                stranger = np.where(cells[axis] < 0, stranger, reach_of(mode, False))
            between = np.where(strangeness > 0, known + strangeness * (stranger - known), np.nan)
            of_strangers = np.fmax(of_strangers, between)
        return np.where(np.isnan(of_strangers), known, of_strangers)

    def _traits_in(self, blend: Blend) -> Traits:
        """Return the traits of the entities on a blend's axes."""
        by_axis = list(self.traits.by_axis)
        for axis, new_axis in blend.new_axes.items():
            by_axis[axis] = new_axis.join(self._traits_of_new(blend, axis, new_axis), by_axis[axis])
        return self.traits._replace(by_axis=by_axis)

    def _traits_of_new(self, blend: Blend, axis: int, new_axis: NewAxis) -> Array:
        brought = new_axis.rows.parts.get((blend.layout.dataset, axis))
        if brought is None:
            return np.zeros((len(new_axis.rows.entities), N_TRAITS))
        places = [
            blend.new_axes[other].places_of_fitted(len(fitted))
            if other in blend.new_axes
            else np.arange(len(fitted), dtype=np.int64)
            for other, fitted in enumerate(self.traits.by_axis)
        ]
        places[axis] = new_axis.places_of_new()

        def predict(cells: Array) -> Array:
            moved = np.array([of_axis[row] for of_axis, row in zip(places, cells, strict=True)])
            is_scored = (moved >= 0).all(axis=0)
            return np.where(is_scored, blend.predict(moved.clip(0)), np.nan)

        return Traits.of(brought, blend.task, predict, self.traits).by_axis[axis]
