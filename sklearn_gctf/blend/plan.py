"""What was chosen on held-out cells, as plain data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.curves import Curve
from sklearn_gctf.blend.widths import Widths
from sklearn_gctf.signals.base import Recipe

CLEARLY = 2
"""Standard errors, past which a gain is more than chance."""

SUMMARY_COLUMNS = "entities", "model", "metric", "value", "std_error", "n_links"
MODEL = "LinkPredictor"

VERDICTS = LEAKS, HELPS, HURTS, REDUNDANT, NO_CLEAR_EFFECT = "leaks", "helps", "hurts", "redundant", "no clear effect"
"""What `gains_` says of a side dataset, the weightiest first."""


@dataclass(frozen=True, eq=False)
class Weights:
    """The function by which each signal enters the blend: a line and perhaps a curve, beside one intercept.

    `slopes`, `intercepts` and the curves' heights have a row for cells of known entities, then one for each of the
    `new_modes`.
    """

    new_modes: tuple[str, ...]
    slopes: Array  # a column for each signal
    intercepts: Array
    shares: Array  # how much each signal counts, averaged over those rows. They sum to 1.
    curves: tuple[Curve | None, ...]

    @cached_property
    def by_pattern(self) -> tuple[Array, Array, tuple[Curve | None, ...]]:
        """The slopes, intercept and curves of each pattern, which has bit n set if a cell is new on the nth new mode.

        A cell that is new on several modes gets the mean of their rows.
        """
        n_modes = len(self.new_modes)
        is_new = (np.arange(2**n_modes, dtype=np.int64)[:, None] >> np.arange(n_modes, dtype=np.int64)) & 1
        rows = np.column_stack([~is_new.any(axis=1), is_new])
        rows = rows / rows.sum(axis=1, keepdims=True)
        curves = tuple(curve and curve._replace(heights=rows @ curve.heights) for curve in self.curves)
        return rows @ self.slopes, rows @ self.intercepts, curves

    def bit_of(self, mode: str) -> int:
        """Return the bit that a new entity of a mode sets in its cells' patterns, if any."""
        return 1 << self.new_modes.index(mode) if mode in self.new_modes else 0


class Gain(NamedTuple):
    """How far the model is ahead of a rival on the same held-out cells, in its first metric."""

    mode: str | None  # the one that is new in those cells
    without: str | None  # the side dataset that the rival lacks; None for the baseline
    value: float
    std_error: float


class Verdict(NamedTuple):
    """What a side dataset does for the known entities, or for the new ones of a mode."""

    mode: str | None
    dataset: str
    word: str


class Evidence(NamedTuple):
    """What held-out cells said of a plan."""

    summary: list[tuple]  # the rows of `summary_`
    gains: tuple[Gain, ...]
    is_sampled: bool = False  # the trials ran on some of the entities
    period: tuple[float, float] | None = None  # on the target's clock: the cells came after one, and up to the other
    verdicts: tuple[Verdict, ...] | None = None  # None if the file of a saved model lacks them
    widths: tuple[Widths, ...] = ()  # of the intervals of values and counts, likewise


@dataclass(frozen=True, eq=False)
class Plan:
    """Which signals to fit, with which settings, and how to blend them."""

    recipes: tuple[Recipe, ...]  # the weightiest first; none if the file of a saved model lacks them
    weights: Weights
    seed: int
    evidence: Evidence
