"""The simple rules that a model should beat: the baseline, and nearest neighbours. Neither is saved or tuned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import expit
from sklearn.preprocessing import normalize

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.local import ListBox, list_cells
from sklearn_gctf.data.boxes.weights import weights_at
from sklearn_gctf.data.history import fade_of_cells
from sklearn_gctf.evaluation.gaps import axis_of_gaps
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import EFFORTS, FitContext, Recipe, Signal
from sklearn_gctf.signals.described import side_sources
from sklearn_gctf.signals.events.ages import MIDDLING, half_life_at
from sklearn_gctf.signals.events.faded import FadedRecipe
from sklearn_gctf.signals.factors.signal import FactorRecipe
from sklearn_gctf.signals.listed import fibre_numbers
from sklearn_gctf.signals.ordered.grids import ordered_axes
from sklearn_gctf.signals.ordered.nearby import Nearby, NearbyRecipe
from sklearn_gctf.signals.paths import steps
from sklearn_gctf.signals.paths.ends import Blank, End
from sklearn_gctf.signals.paths.graphs import GraphRecipe
from sklearn_gctf.signals.paths.products import Walk
from sklearn_gctf.signals.paths.steps import REAL, Matrix
from sklearn_gctf.signals.popularity import PopularityRecipe

NEIGHBOURS = "neighbours"
"""Their name in `summary_` and `evaluate`."""

_MOST_NEIGHBOURS, _MOST_ENTRIES = 100, 2**22  # of one entity, and of all
_VOTERS = 20
_MOST_PAIRS, _MOST_DESCRIBED_PAIRS = 2e8, 2**24  # of entities that are compared
_BLOCK_CELLS = 2**20
_PRIOR_LIKENESS = 0.3  # of an imagined neighbour whose value is the baseline's
_TIE_BREAK = 1e-4


def fit_rivals(problem: Problem, seed: int = 0, n_threads: int = 1) -> dict[str, "Signal | Neighbours"]:
    """Return the baseline and the neighbours, by their names. The first is popularity, recent or not, or biases."""
    kinds: list[type[Recipe]] = [PopularityRecipe, FadedRecipe, FactorRecipe]
    candidates = (recipe for kind in kinds for recipe in kind.candidates(problem, EFFORTS["normal"]))
    recipe = next(recipe for recipe in candidates if recipe.baseline)
    context = FitContext(seed, n_threads, on_step=lambda: None, warn=lambda warning: None)
    baseline = recipe.fit(problem, context)
    return {str(recipe.baseline): baseline, NEIGHBOURS: Neighbours.fit(problem, baseline, context)}


@dataclass(frozen=True, eq=False)
class _Votes:
    """Along one axis, adds up a fibre's cells, each times how alike its entity is to the one that is asked for."""

    shape: Shape
    axis: int
    fibres: Array  # the numbers of those that have a cell, sorted
    walk: Walk

    @classmethod
    def of(cls, listed: ListBox, axis: int, likeness: Matrix) -> "_Votes":
        fibres, by_fibre = _unfolded(listed, axis)
        return cls(listed.shape, axis, fibres, Walk(End(by_fibre, Blank()), (), End(likeness, Blank())))

    def at(self, entities: Sequence[Array]) -> Array:
        asked = entities[self.axis]
        numbers = np.atleast_1d(fibre_numbers(self.shape, entities, self.axis))
        places = np.searchsorted(self.fibres, numbers).clip(max=len(self.fibres) - 1)
        has_cells = self.fibres[places] == numbers
        shape = np.broadcast_shapes(places.shape, asked.shape)
        if places.size * asked.size == math.prod(shape):
            return self.walk.scores([places, asked]) * has_cells
        votes, has_cells = np.zeros(shape), np.broadcast_to(has_cells, shape)
        votes[has_cells] = self.walk.scores([np.broadcast_to(array, shape)[has_cells] for array in (places, asked)])
        return votes


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Scores a cell by the cells of like entities. Those without a cell are alike by their side data.

    In a graph it counts common neighbours, and along an ordered mode it draws lines between the nearest readings.
    """

    baseline: Signal
    has_links: bool
    are_counted: bool  # the links are added up, since the other cells are zeros; otherwise errors are averaged
    nearby: tuple[Signal, ...]  # for the entities that have cells, in place of their votes
    votes: tuple[_Votes, ...]  # of the links, or of the baseline's errors
    voters: tuple[_Votes, ...]  # of a 1 for each of those errors

    @classmethod
    def fit(cls, problem: Problem, baseline: Signal, context: FitContext) -> "Neighbours":
        """Find each entity's nearest."""
        schema, has_links = problem.schema, problem.task.has_links
        nearby = tuple(recipe.fit(problem, context) for recipe in _nearby_recipes(problem))
        are_counted = problem.task.is_ranking or (has_links and bool(nearby))
        skips_zeros = are_counted or problem.target.box.summary.has_countless_zeros
        listed = list_cells(problem.learnt.local, only_links=skips_zeros)
        if not are_counted:
            usual = baseline.scores.at(listed.cells)
            listed = replace(listed, values=listed.values - (expit(usual) if has_links else usual))
        by_axis = [(axis, _nearest_by_sides(problem, axis)) for axis in range(problem.target.ndim)]
        if not nearby:
            axis = _axis_to_compare(problem)
            by_axis.append((axis, _nearest_by_cells(listed, axis, are_counted, counts_itself=schema.repeats)))
        likenesses = [(axis, likeness) for axis, likeness in by_axis if likeness is not None and len(listed.values)]

        timeline = schema.timelines.get(schema.target)
        if are_counted and timeline is not None and timeline.span:
            left = fade_of_cells(problem.target, timeline, half_life_at(MIDDLING, timeline))
            listed = replace(listed, values=listed.values * weights_at(left, listed.cells))
        votes = tuple(_Votes.of(listed, axis, likeness) for axis, likeness in likenesses)
        ones = replace(listed, values=np.ones(len(listed.values)))
        voters = () if skips_zeros else tuple(_Votes.of(ones, axis, likeness) for axis, likeness in likenesses)
        return cls(baseline, has_links, are_counted, nearby, votes, voters)

    @cached_property
    def scores(self) -> Scores:
        """The votes, with ties broken by the baseline; or the baseline, plus its mean error at the neighbours."""
        return CellScores.of(self.baseline.scores.shape, self._of_cells, takes_whole_rows=True)

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        votes = sum(along.at(entities) for along in self.votes)
        usual = expit(_on(self.baseline, entities)) if self.has_links else _on(self.baseline, entities)
        if self.are_counted:
            return votes + sum(_on(signal, entities) for signal in self.nearby) + _TIE_BREAK * usual
        if self.voters:
            likeness = sum(along.at(entities) for along in self.voters)
        else:  # every neighbour has a cell, though its zeros were not listed
            likeness = sum(along.walk.stop.matrix.degrees[entities[along.axis]] for along in self.votes)
        scores = usual + votes / (likeness + _PRIOR_LIKENESS)
        for signal in self.nearby:  # the last axis whose fibre has a reading decides
            assert isinstance(signal, Nearby)
            lines = _on(signal, entities)
            scores = np.where(lines == signal.centre, scores, lines)
        return scores

    def averaged(self, axes: Sequence[int]) -> "Neighbours":
        """An average newcomer has no neighbours, so it gets the baseline."""
        return replace(self, baseline=self.baseline.averaged(axes), nearby=(), votes=(), voters=())


def _on(signal: Signal, entities: Sequence[Array]) -> Array:
    """Score arrays of entities that broadcast."""
    scores = signal.scores
    if isinstance(scores, CellScores):
        return scores.function(entities)
    cells = np.broadcast_arrays(*entities)
    return scores.at(np.reshape(cells, (len(cells), -1))).reshape(cells[0].shape)


def _nearby_recipes(problem: Problem) -> Sequence[Recipe]:
    """Return the rules of a target whose neighbours are given: by its own edges, or by an order."""
    if problem.task.has_links:
        return GraphRecipe.candidates(problem, EFFORTS["quick"])[:1]
    return [NearbyRecipe(axis, by_cycle=False, of_links=False) for axis in ordered_axes(problem.schema)]


def _axis_to_compare(problem: Problem) -> int:
    """Return the last of the longest axes after the first, unless values are missing all along it."""
    shape, gaps = problem.target.shape, axis_of_gaps(problem)
    return max(range(len(shape)), key=lambda axis: (axis != gaps, axis > 0, shape[axis], axis))


def _unfolded(listed: ListBox, axis: int) -> tuple[Array, Matrix]:
    """Return the numbers of the fibres along an axis that have a cell, and a row for each."""
    numbers = np.broadcast_to(fibre_numbers(listed.shape, listed.cells, axis), listed.values.shape)
    fibres, rows = np.unique(numbers, return_inverse=True)
    entries = listed.values, (rows, listed.cells[axis])
    return fibres, Matrix.of(scipy.sparse.csr_array(entries, (len(fibres), listed.shape[axis])))


def _nearest_by_cells(listed: ListBox, axis: int, are_counted: bool, counts_itself: bool) -> Matrix | None:
    """Return the cosines between each entity's cells and those of its nearest. The longest fibres may be left out."""
    if not len(listed.values):
        return None
    _, by_fibre = _unfolded(listed, axis)
    shortest_first = np.argsort(by_fibre.lengths, kind="stable")
    n_pairs = np.cumsum(by_fibre.lengths[shortest_first].astype(np.float64) ** 2)
    kept = shortest_first[: max(np.searchsorted(n_pairs, _MOST_PAIRS), 1)]
    rows = scipy.sparse.csr_array(normalize(by_fibre.rows[kept].T))
    size = listed.shape[axis]
    # An average needs some voters, and only a share of the nearest have a cell in any one fibre.
    n_nearest = _MOST_NEIGHBOURS if are_counted else round(_VOTERS * size / by_fibre.lengths.mean())
    nearest = _strongest_products(rows, rows, min(max(_MOST_ENTRIES // size, 5), n_nearest))
    return Matrix.of(nearest if counts_itself else nearest - scipy.sparse.diags_array(nearest.diagonal()))


def _nearest_by_sides(problem: Problem, axis: int) -> Matrix | None:
    """Give each entity without a cell weights that sum to 1, on those that have cells and are most alike."""
    mode = problem.schema.target_modes[axis]
    sources, has_cells = side_sources(problem, mode), problem.has_cells(mode)
    new, known = np.flatnonzero(~has_cells), np.flatnonzero(has_cells)
    if not (sources and len(new) and len(known)):
        return None
    known = known[:: math.ceil(len(new) * len(known) / _MOST_DESCRIBED_PAIRS)]
    parts = [source.rows * source.strength for source in sources if source.strength]
    parts = parts or [source.rows for source in sources]
    if all(isinstance(part, np.ndarray) for part in parts):
        rows = normalize(np.hstack(parts))
    else:
        rows = scipy.sparse.csr_array(normalize(scipy.sparse.hstack(list(map(scipy.sparse.csr_array, parts)))))
    nearest = _strongest_products(rows[new], rows[known], min(math.isqrt(len(known)), _MOST_NEIGHBOURS))
    nearest = scipy.sparse.coo_array(normalize(nearest.power(2), "l1"))
    entries = nearest.data, (new[nearest.row], known[nearest.col])
    return Matrix.of(scipy.sparse.csr_array(entries, (len(has_cells), len(has_cells))))


def _strongest_products(rows: Any, others: Any, n_kept: int) -> Any:
    """Keep the few largest inner products above zero of each row with some others."""
    # Entities with the same tags tie, and `strongest` would drop them all.
    tie_breakers = (1 + 1e-4 * (np.arange(others.shape[0], dtype=np.int64) * 0.618034 % 1)).astype(REAL)
    rows, columns = Matrix.of(rows).rows, Matrix.of(steps.scaled_rows(others, tie_breakers)).T
    height, blocks = max(_BLOCK_CELLS // others.shape[0], 64), []
    for top in range(0, rows.shape[0], height):
        products = steps.walk(rows[top : top + height], [columns])
        entries = products.data if scipy.sparse.issparse(products) else products
        entries.clip(0, out=entries)
        blocks.append(steps.strongest(products, n_kept))
    return scipy.sparse.csr_array(scipy.sparse.vstack(blocks))
