"""Gradient-boosted trees on a cell's features, for values and probabilities in which signals interact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.evaluation.gaps import units_like_the_gaps
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import NORMAL, TREES, Effort, FitContext, Recipe, WholeSignal
from sklearn_gctf.signals.boxes.arrays import Observed, is_small_and_full
from sklearn_gctf.signals.boxes.features import Features, Key, Tables, check_tables, columns_at
from sklearn_gctf.signals.boxes.kernel_ridge import KernelRecipe, KernelRidge
from sklearn_gctf.signals.described import datasets_of
from sklearn_gctf.signals.trees.arrays import TreeArrays
from sklearn_gctf.signals.trees.growing import TreeShape, grow_tree

_FEWEST_CELLS, _MOST_CELLS = 2000, 200_000  # to learn from
_N_FOLDS, _N_FOLDS_OF_SMOOTHERS = 8, 6  # each of the latter takes a kernel ridge regression
_RATE_OF_LINKS, _RATE_OF_VALUES, _LEAF_RIDGE = 0.04, 1 / 12, 1.0
_TRIED_OF_VALUES, _CELLS_A_LEAF = 12, 5
_CELLS_A_TREE, _DRAWS_A_LINK = 8000, 4
_BLOCK = 4096


@dataclass(frozen=True)
class BoostingRecipe(Recipe):
    """The size of the trees, and the ridge of a kernel ridge regression that they build on, if any."""

    kind = TREES
    is_slow = True

    n_trees: int
    depth: int
    kernel_ridge: float | None

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["BoostingRecipe"]:
        """Try them where a cell has more to it than two entities: a third axis, a side term, or described values."""
        task, summary = problem.task, problem.target.box.summary
        if (
            effort.level < NORMAL
            or task.is_ranking
            or summary.n_observed < _FEWEST_CELLS
            or not is_small_and_full(problem)
        ):
            return []
        has_interactions = problem.target.ndim > 2 or bool(problem.roles.terms)
        if task.has_links:
            return [cls(200, 5, None)] if has_interactions else []
        has_kernels = bool(KernelRecipe.candidates(problem, effort))
        return [cls(120, 8, 0.3 if has_kernels else None)] if has_interactions or has_kernels else []

    def sides_read(self, problem: Problem) -> set[str]:
        """Return the datasets that have a source on the target's modes, or a term."""
        roles, schema = problem.roles, problem.schema
        of_sources = {source.dataset for source in roles.sources if source.mode in schema.target_modes}
        return (of_sources | {term.dataset for term in roles.terms}) - {schema.target}

    def _without_trees(self, problem: Problem, features: Features, known: Observed, context: FitContext) -> "Boosting":
        """Make the features that some cells give."""
        smoother = None
        if self.kernel_ridge is not None:
            smoother = KernelRecipe(None, self.kernel_ridge).fit_cells(problem, known, context)
        sides = features.of_sides(problem)
        tables = sides | features.of_cells(known, sides)
        return Boosting(problem.schema, features, tables, smoother, None, np.empty(0), problem.target.shape)

    def fit(self, problem: Problem, context: FitContext) -> "Boosting":
        """Grow the trees, on features that each cell had no part in."""
        random, observed = np.random.default_rng(context.seed), Observed.of(problem.learnt)
        features = Features.learn(problem, observed)
        cells = keys.cells_where(observed.weights > 0)
        units = units_like_the_gaps(problem, cells)
        n_folds = _N_FOLDS if self.kernel_ridge is None else _N_FOLDS_OF_SMOOTHERS
        folds = random.permutation(units.max() + 1)[units] % n_folds
        is_used = random.random(len(folds)) * len(folds) < _MOST_CELLS
        by_fold = [cells[:, (folds == fold) & is_used] for fold in range(n_folds)]

        def rows_of(fold: int) -> Array:
            weights = observed.weights.copy()
            weights[tuple(cells[:, folds == fold])] = 0
            of_others = self._without_trees(problem, features, observed._replace(weights=weights), context)
            return of_others.rows_at(by_fold[fold], np.arange(len(cells), dtype=np.int64))

        rows = map_in_order(rows_of, range(n_folds), context.n_threads)
        values, weights = (array[tuple(np.hstack(by_fold))] for array in observed)
        if problem.task.has_links:
            start, unit, offset = logit((values @ weights + 0.5) / (weights.sum() + 1)), 1.0, 0.0
        else:
            start, unit, offset = 0.0, features.unit, features.centre
        trees, steps = self._grow(
            np.vstack(rows), (values - offset) / unit, weights, start, problem.task.has_links, context
        )
        # Every cell ends at one leaf of the first tree, so those carry the constant.
        steps = [unit * (steps[0] + start) + offset, *(unit * of_tree for of_tree in steps[1:])]
        of_all = self._without_trees(problem, features, observed, context)
        return replace(of_all, trees=TreeArrays.joined(trees), steps=np.concatenate(steps))

    def _grow(
        self, rows: Array, values: Array, weights: Array, start: float, is_logistic: bool, context: FitContext
    ) -> tuple[list[TreeArrays], list[Array]]:
        """Take Newton steps, each a tree."""
        random, scores = np.random.default_rng(context.seed), np.full(len(rows), start)
        columns = np.ascontiguousarray(rows.T)
        n_tried, n_drawn = max(len(columns) // 2, 1), min(_CELLS_A_TREE, len(rows) / 2)
        # Links are few, so their trees learn from few cells, and can afford more care.
        if is_logistic:
            rate, n_drawn = _RATE_OF_LINKS, min(n_drawn, _DRAWS_A_LINK * (values @ weights) / weights.mean())
        else:
            rate, n_tried = _RATE_OF_VALUES, min(n_tried, _TRIED_OF_VALUES)
        shape = TreeShape(n_tried, _CELLS_A_LEAF, self.depth)
        trees, steps = [], []
        for _ in range(self.n_trees):
            context.on_step()
            predicted = expit(scores) if is_logistic else scores
            gradients = weights * (values - predicted)
            curvatures = weights * (predicted * (1 - predicted) + 1e-6) if is_logistic else weights
            # A tree's shape comes from a sample, in which cells with little left to learn are seldom.
            sizes = np.sqrt(gradients**2 + curvatures**2)
            chances = np.clip(sizes * (n_drawn / sizes.sum()), 1e-12, 1)
            drawn = np.flatnonzero(random.random(len(rows), np.float32) < chances)
            outputs, counts = ((array / chances).astype(np.float32) for array in (gradients, curvatures))
            trees.append(grow_tree(columns, outputs[:, None], counts, drawn, shape, random))
            (leaves,), n_nodes = trees[-1].leaves(rows).astype(np.intp), trees[-1].n_nodes
            pulls, resistances = (np.bincount(leaves, array, n_nodes) for array in (gradients, curvatures))
            steps.append(rate * pulls / (resistances + _LEAF_RIDGE))
            scores += steps[-1][leaves]
        return trees, steps


@dataclass(frozen=True, eq=False)
class Boosting(PicklesFields, WholeSignal):
    """Scores a cell by the sum of its leaves: a value, or log-odds."""

    name = "boosting"
    recipe_type = BoostingRecipe

    schema: Schema
    features: Features
    tables: Tables
    smoother: KernelRidge | None  # whose score is one more feature
    trees: TreeArrays | None  # None until they are grown
    steps: Array  # of each node
    shape: Shape

    @property
    def words(self) -> str:
        """Its name."""
        return "boosted trees"

    @property
    def sides(self) -> Sequence[str]:
        """The datasets of its sources and terms."""
        of_sources = datasets_of([described for described, _ in self.features.described])
        return list(dict.fromkeys([*of_sources, *(term.dataset for term in self.features.terms)]))

    def rows_at(self, cells: Array, order: Array) -> Array:
        """Return the features of some cells or, under another order of undirected axes, of their mirror images."""
        columns = columns_at(self.tables, list(cells), order.tolist())
        if self.smoother is None:
            return columns
        smoothed = (self.smoother.box[tuple(cells)] - self.features.centre) / self.features.unit
        return np.column_stack([columns, smoothed.astype(np.float32)])

    @cached_property
    def scores(self) -> Scores:
        """The sums of the leaves. An undirected cell gets the mean of its own and its mirror image's."""
        return CellScores.of(self.shape, self._of_cells)

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        assert self.trees is not None
        shape = np.broadcast_shapes(*(array.shape for array in entities))
        cells = np.array([np.broadcast_to(array, shape).ravel() for array in entities])
        orders, scores = self.schema.undirected.orders(len(cells)), np.zeros(math.prod(shape))
        for start in range(0, len(scores), _BLOCK):
            for order in orders:
                leaves = self.trees.leaves(self.rows_at(cells[:, start : start + _BLOCK], order))
                scores[start : start + _BLOCK] += self.steps[leaves].sum(axis=0) / len(orders)
        return scores.reshape(shape)

    def averaged(self, axes: Sequence[int]) -> "Boosting":
        """Give some axes the mean of their features."""
        tables = {
            key: table.mean(axis=tuple(n for n, axis in enumerate(key.axes) if axis in axes), keepdims=True)
            for key, table in self.tables.items()
        }
        shape = tuple(1 if axis in axes else size for axis, size in enumerate(self.shape))
        return replace(self, tables=tables, smoother=self.smoother and self.smoother.averaged(axes), shape=shape)

    def fold_in(self, placement: Placement, n_threads: int) -> "Boosting":
        """Make the features of new entities from their data."""
        smoother = self.smoother and self.smoother.fold_in(placement, n_threads)
        tables = self.features.fold_in(self.tables, placement)
        return replace(self, tables=tables, smoother=smoother, shape=placement.layout.shape)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        assert self.trees is not None
        return {
            "features": self.features.to_record(),
            "tables": self.tables,
            "smoother": self.smoother and self.smoother.to_record(),
            "trees": self.trees.to_record(),
            "steps": self.steps,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Boosting":
        """Put it together."""
        shape, trees, steps = schema.layout().shape, TreeArrays.from_record(record["trees"]), record["steps"]
        tables = {Key(*key): table for key, table in record["tables"].items()}
        check_tables(tables, shape)
        smoother = record["smoother"] and KernelRidge.from_record(record["smoother"], schema)
        n_features = sum(table.shape[-1] for table in tables.values()) + bool(smoother)
        require(
            trees.n_features == n_features and steps.shape == (trees.n_nodes,) and np.isfinite(steps).all(), "the trees"
        )
        return cls(schema, Features.from_record(record["features"], schema), tables, smoother, trees, steps, shape)
