"""Paths through side data: to the links of an entity's friends, of those that are alike, or of those in its leaves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.encoding import AttributeEncoder
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import PATH, QUICK, Effort, Entry, FitContext, Recipe
from sklearn_gctf.signals.described import Described, side_sources, source_named
from sklearn_gctf.signals.paths import steps, tables
from sklearn_gctf.signals.paths.ends import Description, End, Links
from sklearn_gctf.signals.paths.graphs import is_plain_graph
from sklearn_gctf.signals.paths.lists import has_two_modes
from sklearn_gctf.signals.paths.signal import Path
from sklearn_gctf.signals.paths.steps import Matrix, Step
from sklearn_gctf.signals.paths.tables import EITHER, IN, OUT
from sklearn_gctf.signals.trees.arrays import TreeArrays
from sklearn_gctf.signals.trees.growing import TreeShape, as_outputs, grow_tree

ROUTES = FRIENDS, TAGS, LEAVES, ALIKE, NEIGHBOURS_ALIKE = "friends", "tags", "leaves", "alike", "neighbours alike"

_MOST_WORK = 5e10  # products, for all the rows
_MOST_TREES, _FEWEST_TREES, _MOST_OUTPUTS = 120, 20, 64
_MOST_FOREST_WORK = 5e8  # trees, times entities, times outputs, times the features tried at a node


@dataclass(frozen=True)
class SideRecipe(Recipe):
    """A route through one side dataset."""

    kind = PATH
    is_local = True

    route: str
    dataset: str
    source: str  # the name of its rows
    axis: int  # of the target, whose entities it describes
    n_trees: int = 0

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["SideRecipe"]:
        """List the routes that each source allows."""
        modes, recipes = problem.schema.target_modes, []
        if is_plain_graph(problem):
            for source in side_sources(problem, modes[0]):
                if _is_affordable(source.rows, problem):
                    recipes += [cls(route, source.dataset, source.name, 0) for route in (ALIKE, NEIGHBOURS_ALIKE)]
        for axis, mode in enumerate(modes if has_two_modes(problem) else ()):
            for source in side_sources(problem, mode):
                names = source.dataset, source.name, axis
                if source.dataset in problem.sides and problem.schema.modes[source.dataset] == (mode, mode):
                    recipes.append(cls(FRIENDS, *names))
                elif not isinstance(source.rows, np.ndarray):
                    recipes += [cls(TAGS, *names)] if _is_affordable(source.rows, problem) else []
                elif n_trees := _affordable_trees(source.rows, problem.target.shape[1 - axis], effort):
                    recipes.append(cls(LEAVES, *names, n_trees))
        return recipes

    @property
    def entry(self) -> Entry:
        """A forest's leaves give its estimate of a chance. The other routes only count walks."""
        return Entry.CHANCE if self.route == LEAVES else Entry.RISING

    @property
    def grows_trees(self) -> bool:
        """The route through leaves does."""
        return self.route == LEAVES

    def sides_read(self, problem: Problem) -> set[str]:
        """Return its one dataset."""
        return {self.dataset}

    def needs(self, side: str) -> bool:
        """Tell whether that is its dataset."""
        return side == self.dataset

    def fit(self, problem: Problem, context: FitContext) -> "SidePath":
        """Take the steps from the side dataset and the training links."""
        schema = problem.schema
        mode, name = schema.target_modes[self.axis], self.dataset
        if self.route in (ALIKE, NEIGHBOURS_ALIKE):
            return self._within_graph(problem)
        other_axes = OUT if self.axis else IN
        links = tables.step_along(problem, schema.target, other_axes)
        middle: list[Step] = []
        if self.route == FRIENDS:
            start = End(tables.step_along(problem, name, EITHER), Links(name, EITHER), 1)
            words, power = f'links of each "{mode}"\'s neighbours in "{name}"', 0.0
        elif self.route == TAGS:
            described = Described.of(source_named(problem, self.source), problem)
            start = End(Matrix.of(described.rows), Description(described))
            middle = [start.matrix.T]
            words, power = f'links of each "{mode}" that is alike in "{name}"', 1.0
        else:
            start, middle = self._through_leaves(problem, links, context)
            words, power = f'links of each "{mode}" in the same leaves of a forest on "{name}"', 0.0
        stop = End(links, Links(schema.target, other_axes), power)
        if self.axis:
            return SidePath(schema, words, (name,), (stop, start), tuple(steps.backwards(middle)))
        return SidePath(schema, words, (name,), (start, stop), tuple(middle))

    def _within_graph(self, problem: Problem) -> "SidePath":
        """Compare the descriptions of two nodes, or the mean descriptions of their neighbours."""
        schema, name = problem.schema, self.dataset
        described = Described.of(source_named(problem, self.source), problem)
        rows = Matrix.of(described.rows)
        if self.route == ALIKE:
            end = End(rows, Description(described))
            return SidePath(schema, f'likeness in "{name}"', (name,), (end, end), ())
        end = End(tables.step_along(problem, schema.target, EITHER), Links(schema.target, EITHER), 0.75)
        return SidePath(schema, f'likeness of their neighbours in "{name}"', (name,), (end, end), (rows, rows.T))

    def _through_leaves(self, problem: Problem, links: Matrix, context: FitContext) -> tuple[End, list[Step]]:
        """Grow extremely randomised trees, and step to the entities in each leaf."""
        described = Described.of(source_named(problem, self.source), problem)
        has_cells = problem.target.box.summary.touched[self.axis]
        random = np.random.default_rng(context.seed)
        # Trees do best on the attributes themselves, so they do not get the coordinates of a kernel on those.
        encoder = described.source.encoder or problem.schema.encoders[self.dataset]
        n_features = max(len(encoder.order), 1) if isinstance(encoder, AttributeEncoder) else None
        columns = np.ascontiguousarray(steps.as_array(described.rows)[has_cells, :n_features].T)
        outputs = as_outputs(_few_columns(links.T.rows[np.flatnonzero(has_cells)], random))
        weights, rows = np.ones(len(outputs), np.float32), np.arange(len(outputs), dtype=np.int64)
        shape, trees = TreeShape(n_tried=math.isqrt(len(columns)), least_rows=2), []
        for _ in range(self.n_trees):
            trees.append(grow_tree(columns, outputs, weights, rows, shape, random))
            context.on_step()
        reader = Description(described, TreeArrays.joined(trees))
        leaves = Matrix.of(reader.carried(described.rows))
        members = Matrix.of(steps.scaled_rows(leaves.rows, has_cells)).T
        return End(leaves, reader), [steps.inverse_powers(members.degrees, 1), members]


def _is_affordable(rows: Any, problem: Problem) -> bool:
    """Tell whether every entity can be compared with the others, and its walk then carried on along the links."""
    n_entries = rows.size + problem.target.box.summary.n_links
    return problem.target.shape[0] * n_entries <= _MOST_WORK


def _affordable_trees(rows: Array, n_columns: int, effort: Effort) -> int:
    """Return how many trees to grow; none, if they would be too few to average."""
    work_a_tree = len(rows) * min(n_columns, _MOST_OUTPUTS) * math.sqrt(rows.shape[1])
    n_trees = int(min(_MOST_FOREST_WORK / work_a_tree, _MOST_TREES) / (4 if effort.level == QUICK else 1))
    return n_trees if n_trees >= _FEWEST_TREES else 0


def _few_columns(matrix: Any, random: np.random.Generator) -> Array:
    """Return a sparse matrix as an array; if it is wide, projected at random, which keeps its rows' distances."""
    if matrix.shape[1] <= _MOST_OUTPUTS:
        return matrix.toarray().astype(np.float64)
    return np.ascontiguousarray(matrix @ random.standard_normal((matrix.shape[1], _MOST_OUTPUTS)))


class SidePath(Path):
    """A path through side data."""

    name = "side path"
    recipe_type = SideRecipe
