"""Paths that start from an entity's latest links: to what follows them, what precedes them, and what is like them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import ORDER, steps_back
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import NORMAL, PATH, Effort, Entry, FitContext, Recipe
from sklearn_gctf.signals.described import Described, side_sources, source_named
from sklearn_gctf.signals.events.ages import FAST, MIDDLING, SLOW, STEPS, fading_in_words, half_life_at
from sklearn_gctf.signals.paths import steps
from sklearn_gctf.signals.paths.ends import Blank, Description, End, Latest
from sklearn_gctf.signals.paths.lists import most_degree
from sklearn_gctf.signals.paths.signal import Path
from sklearn_gctf.signals.paths.steps import REAL, Matrix

ROUTES = FOLLOWS, PRECEDES, AROUND, ROWS, ALIKE = "follows", "precedes", "around", "rows", "alike"

_REACH = 6  # steps between two events of a pair
_NEAR_DECAY, _FAR_DECAY = 0.4, 0.85  # for each step
_SOURCE_POWER, _TARGET_POWER = 0.5, 0.3  # of their counts, by which the two ends of a pair are discounted
_MOST_PAIRS = 1.5e9
_MOST_ENTRIES, _MOST_KEPT = 2**22, 200  # of a matrix from item to item, and of one of its rows
_BLOCK_CELLS = 2**22
_WIDEST, _MOST_ROW_ENTRIES = 128, 2**24
_MOST_TAG_WORK = 5e10


@dataclass(frozen=True)
class SequelRecipe(Recipe):
    """A route, and how fast the links that it starts from fade."""

    kind = PATH
    is_slow = True

    route: str
    dataset: str  # whose links it starts from
    half_life: float
    in_steps: bool = True
    described_by: str | None = None  # for `ALIKE`, a side dataset
    source: str | None = None  # and the name of its rows

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["SequelRecipe"]:
        """Start from the target's latest links, and from those of each table of two axes that is cut with it."""
        schema = problem.schema
        target, (owner, *others) = schema.target, schema.target_modes
        if not problem.task.has_links or len(others) != 1 or schema.undirected or target not in schema.timelines:
            return []
        recipes = [cls(FOLLOWS, target, STEPS[FAST]), cls(AROUND, target, STEPS[MIDDLING])]
        if effort.level >= NORMAL:
            recipes += [cls(PRECEDES, target, STEPS[FAST]), cls(ROWS, target, STEPS[FAST])]
            recipes.append(cls(ROWS, target, STEPS[MIDDLING]))
            if schema.timelines[target].clock != ORDER:
                recipes.append(cls(AROUND, target, half_life_at(SLOW, schema.timelines[target]), in_steps=False))
        for source in side_sources(problem, others[0]):
            is_static = source.dataset not in schema.timelines
            if is_static and problem.target.shape[0] * source.rows.size <= _MOST_TAG_WORK:
                speeds = (FAST, MIDDLING) if effort.level >= NORMAL else (FAST,)
                recipes += [cls(ALIKE, target, STEPS[speed], True, source.dataset, source.name) for speed in speeds]
        for name, side in problem.sides.items():
            if schema.is_cut_with_target(name) and side.ndim == 2 and owner in schema.modes[name]:
                recipes.append(cls(FOLLOWS, name, STEPS[MIDDLING]))
        return recipes

    @property
    def entry(self) -> Entry:
        """More walks never make a link less likely."""
        return Entry.RISING

    def sides_read(self, problem: Problem) -> set[str]:
        """Return the side dataset that it starts from or walks through, if any."""
        return {self.described_by or self.dataset} - {problem.schema.target}

    def needs(self, side: str) -> bool:
        """Tell whether that is such a dataset."""
        return side in (self.dataset, self.described_by)

    def fit(self, problem: Problem, context: FitContext) -> "Sequel":
        """Take the steps from the training events."""
        schema = problem.schema
        reader = Latest(self.dataset, _owner_axis(problem, self.dataset), self.half_life, self.in_steps)
        start = End(Matrix.of(reader.rows_of(problem.history(self.dataset, reader.axis))), reader, 0.5)
        middle: tuple[Matrix, ...] = ()
        if self.route == ALIKE:
            described = Described.of(source_named(problem, str(self.source)), problem)
            stop = End(Matrix.of(described.rows), Description(described))
            middle = (stop.matrix,)
        elif self.route == ROWS:
            stop = End(problem.shared((Sequel, ROWS), lambda: _factor_rows(problem, context.seed)), Blank())
            middle = (stop.matrix,)
        else:
            stop = End(_leading_to(problem, self.dataset, self.route), Blank())
        return Sequel(schema, self._words(problem), tuple(self.sides_read(problem)), (start, stop), middle)

    def _words(self, problem: Problem) -> str:
        schema = problem.schema
        latest = "the latest links" if self.dataset == schema.target else f'the latest rows of "{self.dataset}"'
        what = {
            FOLLOWS: f"what follows {latest}",
            PRECEDES: f"what precedes {latest}",
            AROUND: f"what comes around the time of {latest}",
            ROWS: f"factor rows like those of {latest}",
            ALIKE: f'likeness in "{self.described_by}" to {latest}',
        }[self.route]
        return f"{what}, {fading_in_words(self.half_life, schema.timelines[self.dataset], self.in_steps)}"


class Sequel(Path):
    """A path from the latest links."""

    name = "sequel"
    recipe_type = SequelRecipe


def _owner_axis(problem: Problem, dataset: str) -> int:
    return problem.schema.modes[dataset].index(problem.schema.target_modes[0])


def _baskets(problem: Problem, dataset: str) -> tuple[Any, Any, Array]:
    """Return a row for each time of each owner, from the latest back: a table's events, the target's, and the owner.

    Events that tie share a row, so that none of them comes before another.
    """
    names = dataset, problem.schema.target
    axes = [_owner_axis(problem, name) for name in names]
    histories = [problem.history(name, axis) for name, axis in zip(names, axes, strict=True)]
    owners = np.concatenate([history.cells[axis] for history, axis in zip(histories, axes, strict=True)])
    places = steps_back(owners, np.concatenate([history.times for history in histories]))
    row_keys = keys.cell_keys((problem.target.shape[0], len(places)), [owners, places])
    _, examples, rows = np.unique(row_keys, return_index=True, return_inverse=True)
    matrices = []
    for history, axis, its_rows in zip(histories, axes, np.split(rows, [len(histories[0].times)]), strict=True):
        entries = history.weights, (its_rows, history.cells[1 - axis])
        matrix = scipy.sparse.csr_array(entries, (len(examples), history.shape[1 - axis]), REAL)
        matrices.append(steps.scaled_rows(matrix, steps.inverse_powers(np.diff(matrix.indptr), 0.5)))
    return matrices[0], matrices[1], owners[examples]


def _steps_between(owners: Array, route: str) -> Any:
    """Weigh, for each basket, the same owner's others: the earlier ones, the later ones, or all that are near."""
    distances = {FOLLOWS: range(1, _REACH + 1), PRECEDES: range(-_REACH, 0)}.get(route, range(-_REACH, _REACH + 1))
    decay = _FAR_DECAY if route == AROUND else _NEAR_DECAY
    rows, columns, weights = [], [], []
    for distance in distances:
        baskets = np.arange(max(-distance, 0), len(owners) - max(distance, 0), dtype=np.int64)
        baskets = baskets[owners[baskets] == owners[baskets + distance]]
        rows.append(baskets)
        columns.append(baskets + distance)
        weights.append(np.full(len(baskets), decay ** abs(distance), REAL))
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array(entries, (len(owners), len(owners)))


def _leading_to(problem: Problem, dataset: str, route: str) -> Matrix:
    """Do as `_count_pairs` does, once for all the half-lives and for the factor rows."""
    return problem.shared((Sequel, dataset, route), lambda: _count_pairs(problem, dataset, route))


def _count_pairs(problem: Problem, dataset: str, route: str) -> Matrix:
    """Return, for each entity of the target's second axis, those of a table that most lead to it."""
    sources, targets, owners = problem.shared((Sequel, dataset), lambda: _baskets(problem, dataset))
    sizes = np.diff(sources.indptr) + np.diff(targets.indptr)
    is_small = sizes <= most_degree(sizes, _MOST_PAIRS / _REACH)
    sources = steps.scaled_rows(sources, is_small)
    of_targets = Matrix.of(steps.scaled_rows(targets, is_small)).T
    between = _steps_between(owners, route)
    discounts = steps.inverse_powers(sources.sum(axis=0), _SOURCE_POWER)
    last_discounts = steps.inverse_powers(of_targets.degrees, _TARGET_POWER)

    n_kept = min(max(_MOST_ENTRIES // of_targets.shape[0], 10), _MOST_KEPT)
    height, blocks = max(_BLOCK_CELLS // sources.shape[1], 64), []
    for top in range(0, of_targets.shape[0], height):
        block = steps.scaled_rows(of_targets.rows[top : top + height], last_discounts[top : top + height])
        blocks.append(steps.strongest(steps.walk(block @ between @ sources, [discounts]), n_kept))
    return Matrix.of(scipy.sparse.vstack(blocks, "csr"))


def _factor_rows(problem: Problem, seed: int) -> Matrix:
    """Factorise which entities come around the same time, and give each one's row a length of 1."""
    around = _leading_to(problem, problem.schema.target, AROUND).rows
    width = min(_WIDEST, max(_MOST_ROW_ENTRIES // around.shape[0], 8), max(around.shape[0] // 4, 1))
    rows, sizes, _ = randomized_svd(around, width, n_iter=3, random_state=seed)
    return Matrix.of(normalize(rows * np.sqrt(sizes) * (around.sum(axis=1) > 0)[:, None]))
