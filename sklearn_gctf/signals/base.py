"""What a signal is, and the recipe that fits one. Nothing outside a signal's own code knows more of it than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from sklearn_gctf._typing import Array
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.parts import Part
from sklearn_gctf.results.scores import Scores

FACTORS, PATH, TREES = "factors", "path", "trees"
"""The kinds that `signals_` shows: a factor model, something computed from the data as it stands, or boosted trees."""

_HELD_OUT_SHARE = 0.1  # of the data, that a trial has not seen


class Entry(Enum):
    """How a signal enters the blend."""

    ESTIMATE = auto()  # of the target itself: along a line, whose slope starts as an equal share and is never negative
    LINE = auto()  # along any line, which starts flat
    RISING = auto()  # along a rising curve, which starts flat
    CHANCE = auto()  # along such a curve and a rising line, since the log-odds of a chance bend upwards near 1
    CURVE = auto()  # along any smooth curve, which starts flat
    LEVEL = auto()  # likewise, but its highest scores single out no cells
    FIXED = auto()  # as it is


class Effort(NamedTuple):
    """How much a fit may spend."""

    level: int
    folds: float  # times the usual number
    sweeps: float  # times the usual number
    most_links: float  # that settings are chosen on


QUICK, NORMAL, THOROUGH = range(3)
EFFORTS = {
    "quick": Effort(QUICK, folds=0.3, sweeps=0.5, most_links=2.5e5),
    "normal": Effort(NORMAL, folds=1, sweeps=1, most_links=1e6),
    "thorough": Effort(THOROUGH, folds=2, sweeps=2, most_links=2e6),
}


class FitContext(NamedTuple):
    """What the fit of one signal is lent."""

    seed: int
    n_threads: int
    on_step: Callable[[], object]  # to be called often in a long fit; it raises once the fit should stop
    warn: Callable[[Warning], object]  # in place of `warnings.warn`, since a trial's warnings are not for the user


@dataclass(frozen=True)
class Recipe(ABC):
    """The settings of one signal. Its fields are plain data, which is saved as it is."""

    kind: ClassVar[str]
    runs_alone: ClassVar[bool] = False  # its fit keeps every thread busy, so no other is run beside it
    is_slow: ClassVar[bool] = False  # so it is started first, and no thread is left to finish it alone
    learns_from_trial: ClassVar[bool] = False  # so its first trial is kept for `after_trial`
    is_local: ClassVar[bool] = False  # a sample of a graph would cut its paths, so even a trial gets all of it
    runs_on_clusters: ClassVar[bool] = False  # it can be fitted to a distributed target, and scores without its links

    @classmethod
    @abstractmethod
    def candidates(cls, problem: Problem, effort: Effort) -> Sequence["Recipe"]:
        """List the recipes that are worth trying. They may depend on the data's kind and size, never on its values."""

    @property
    def baseline(self) -> str | None:
        """Its name in `summary_`, if it is the simple rule that the blend is compared with."""
        return None

    @property
    def entry(self) -> Entry:
        """How it enters the blend."""
        return Entry.ESTIMATE

    @property
    def singles_out(self) -> bool:
        """Whether its highest scores are cells of their own, and not whole slices."""
        return self.entry not in (Entry.LEVEL, Entry.FIXED)

    @property
    def unwrapped(self) -> "Recipe":
        """The recipe that does the work, if this one only changes the data that it gets."""
        return self

    @property
    def grows_trees(self) -> bool:
        """Whether its fit is of the dearest sort."""
        return self.unwrapped.kind == TREES

    def folds_in_slowly(self, schema: Schema) -> bool:
        """Tell whether a new entity takes so long that reasons should go by the other signals."""
        return False

    def wider(self, problem: Problem, effort: Effort) -> "Recipe | None":
        """Return the recipe to try next if this one leads those of its kind, or None."""
        return None

    def for_final_fit(self, problem: Problem, effort: Effort) -> "Recipe":
        """Return the recipe to carry out, if a trial can afford only a smaller copy of it."""
        return self

    def going_on_from(self, earlier: "Signal", changed_share: float) -> "Recipe":
        """Return the recipe that brings its signal up to date, once a share of the data has changed.

        The earlier entities have kept their positions. By default, the signal is just fitted again.
        """
        return self

    def after_trial(self, trial: "Signal") -> "Recipe":
        """Return the recipe that fits all the data, given what the same entities' training cells have taught."""
        return self.going_on_from(trial, _HELD_OUT_SHARE)

    def needs(self, side: str) -> bool:
        """Tell whether it cannot be fitted at all without a side dataset."""
        return False

    def sides_read(self, problem: Problem) -> set[str]:
        """Return the side datasets that a fit would read. It is fitted again without each, to measure their worth."""
        return set()

    def common_scale(self, problem: Problem) -> tuple[float, float]:
        """Return the slope and the intercept that make its scores log-odds of a link or, for values, values."""
        return 1.0, 0.0

    @abstractmethod
    def fit(self, problem: Problem, context: FitContext) -> "Signal":
        """Fit the signal to a problem's training cells."""


def odds_of_shares(problem: Problem) -> tuple[float, float]:
    """Return the line that takes a share of 0 to the log-odds of the average cell, and a half to evens."""
    summary = problem.target.box.summary
    odds_against = max(math.log(max(summary.n_zeros, 1) / max(summary.n_links, 1)), 2.0)
    return 2 * odds_against, -odds_against


class Signal(ABC):
    """Something that has been fitted to a `Problem`, and gives each cell of its target a score. It never changes."""

    name: ClassVar[str]  # by which saved files know it
    recipe_type: ClassVar[type[Recipe]]

    @property
    @abstractmethod
    def words(self) -> str:
        """What it is, for `signals_`."""

    @property
    def unwrapped(self) -> "Signal":
        """The signal that does the work, if this one only changes the data that it gets."""
        return self

    @property
    def kind(self) -> str:
        """Its kind, for `signals_`."""
        return self.unwrapped.recipe_type.kind

    @property
    def sides(self) -> Sequence[str]:
        """The side datasets that it has read."""
        return ()

    @property
    @abstractmethod
    def scores(self) -> Scores:
        """Its scores, at cells and on tiles."""

    @abstractmethod
    def averaged(self, axes: Sequence[int]) -> "Signal":
        """Return the signal with one entity, an average newcomer, in place of all those of some axes."""

    @abstractmethod
    def fold_in(self, placement: Placement, n_threads: int) -> "Signal":
        """Return the signal with new entities on some axes. Their cells of the target are as it learnt them."""

    @abstractmethod
    def parts(self, cell: Array, detailed_axis: str | None) -> Sequence[Part]:
        """Split the score of an `(ndim, 1)` cell. A `detailed_axis` alone has attributes: each tag or category."""

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """Take it apart into arrays and plain values, leaving out what the schema holds."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Signal":
        """Put it together again. The record comes from a file, so whatever does not fit must raise an error."""


class WholeSignal(Signal):
    """A signal whose score has no parts. It is one row of an explanation, under its own words."""

    schema: Schema

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes that its scores vary along."""
        return self.schema.layout().axes

    def parts(self, cell: Array, detailed_axis: str | None) -> list[Part]:
        """Return the whole score."""
        return [Part(self.words, self.axes, tuple(self.sides), (), float(self.scores.at(cell)[0]))]
