"""Paths between two modes, such as users and items: through the other users who have a user's items."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sklearn_gctf._typing import Array
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import NORMAL, PATH, QUICK, Effort, Entry, FitContext, Recipe
from sklearn_gctf.signals.paths import steps, tables
from sklearn_gctf.signals.paths.ends import End, Links
from sklearn_gctf.signals.paths.signal import Path
from sklearn_gctf.signals.paths.steps import Matrix
from sklearn_gctf.signals.paths.tables import IN, OUT

_MOST_PAIRS = 1.5e9  # of items that one user has, over all the users
_MOST_ENTRIES = 2**24  # of an item-to-item matrix
_MOST_INVERTED = {QUICK: 2048, NORMAL: 6144}  # entities of the shorter axis


def has_two_modes(problem: Problem) -> bool:
    """Tell whether the target is links between two modes."""
    return problem.task.has_links and problem.target.ndim == 2 and not problem.schema.layout().is_graph


@dataclass(frozen=True)
class FilterRecipe(Recipe):
    """A linear graph filter: from item to item through users, discounted by degrees, and pruned."""

    kind = PATH
    is_local = True

    user_power: float
    item_power: float
    n_kept: int  # of the items that lead to each

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["FilterRecipe"]:
        """Try a broad filter, and one of each item's nearest few."""
        if not has_two_modes(problem):
            return []
        most_kept = max(_MOST_ENTRIES // problem.target.shape[1], 10)
        recipes = [cls(1, 0.5, min(400, most_kept)), cls(0, 0.5, min(50, most_kept))]
        return recipes if effort.level >= NORMAL else recipes[:1]

    @property
    def entry(self) -> Entry:
        """More walks never make a link less likely."""
        return Entry.RISING

    def fit(self, problem: Problem, context: FitContext) -> "Filter":
        """Find the items that lead to each."""
        target = problem.schema.target
        of_users, of_items = (tables.step_along(problem, target, axes) for axes in (OUT, IN))
        most_degree = _most_degree(of_users.lengths)
        through_users = steps.inverse_powers(of_users.degrees, self.user_power) * (of_users.lengths <= most_degree)
        further = through_users, of_users, steps.inverse_powers(of_items.degrees, self.item_power)
        reader = Links(target, IN, further, self.item_power, self.n_kept)
        ends = End(of_users, Links(target, OUT), 0.5), End(Matrix.of(reader.carried(of_items.rows)), reader)
        user, item = problem.schema.target_modes
        words = f'"{item}" to "{item}" through "{user}", among the {self.n_kept} nearest'
        if most_degree < of_users.lengths.max():
            words += f", without hubs of over {most_degree:,} links"
        return Filter(problem.schema, words, (), ends, ())


def _most_degree(degrees: Array) -> int:
    """Return the most links that a user may have, if all the pairs of items are to be within the limit."""
    in_order = np.sort(degrees).astype(np.float64)
    n_within = np.searchsorted(np.cumsum(in_order**2), _MOST_PAIRS)
    return int(in_order[-1] if n_within == len(in_order) else in_order[n_within] - 1)


class Filter(Path):
    """A linear graph filter."""

    name = "filter"
    recipe_type = FilterRecipe


@dataclass(frozen=True)
class EaseRecipe(Recipe):
    """EASE (Steck, 2019): a ridge regression of each item's links on those of all the others."""

    kind = PATH
    is_local = True

    ridge: float = 1  # in squares of the largest singular value that links at random would have

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["EaseRecipe"]:
        """Try it where either axis is short enough to invert."""
        is_short = min(problem.target.shape) <= _MOST_INVERTED[min(effort.level, NORMAL)]
        return [cls()] if has_two_modes(problem) and is_short else []

    @property
    def entry(self) -> Entry:
        """Its scores are about chances, which a curve turns into log-odds."""
        return Entry.RISING

    def fit(self, problem: Problem, context: FitContext) -> "Ease":
        """Solve all the regressions by one inverse, on the shorter axis."""
        target = problem.schema.target
        of_users, of_items = (tables.step_along(problem, target, axes) for axes in (OUT, IN))
        n_users, n_items = of_users.shape
        mean_square = float(np.square(of_users.rows.data, dtype=np.float64).sum()) / (n_users * n_items)
        ridge = self.ridge * (mean_square or 1) * (math.sqrt(n_users) + math.sqrt(n_items)) ** 2
        _, item = problem.schema.target_modes
        words = f'each "{item}" regressed on the others (EASE)'
        start = End(of_users, Links(target, OUT))

        if n_items <= n_users:
            inverse = _inverse_gram(of_items, ridge)
            weights = -inverse.rows / inverse.rows.diagonal()[:, None]
            np.fill_diagonal(weights, 0)
            stop = End(Matrix(weights), Links(target, IN, (of_users, inverse)))
            return Ease(problem.schema, words, (), (start, stop), ())

        # By Woodbury's identity. Dividing by 1 less its leverage takes an item out of its own regression.
        inverse = _inverse_gram(of_users, ridge)
        leverages = np.empty(n_items)
        for top in range(0, n_items, 1024):
            block = of_items.rows[top : top + 1024]
            leverages[top : top + 1024] = block.multiply(block @ inverse.rows).sum(axis=1)
        stop = End(of_items, Links(target, IN), boosts=(1 / (1 - leverages).clip(1e-3)).astype(steps.REAL))
        return Ease(problem.schema, words, (), (start, stop), (of_items, inverse))


def _inverse_gram(matrix: Matrix, ridge: float) -> Matrix:
    """Invert the inner products of a matrix's rows, with a ridge on their diagonal."""
    n_rows = matrix.shape[0]
    gram = np.empty((n_rows, n_rows), steps.REAL)
    for top in range(0, n_rows, 256):
        gram[top : top + 256] = (matrix.rows[top : top + 256] @ matrix.T.rows).toarray()
    gram[np.diag_indices(n_rows)] += ridge
    factor = scipy.linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    inverse = scipy.linalg.cho_solve(factor, np.eye(n_rows, dtype=steps.REAL), overwrite_b=True, check_finite=False)
    return Matrix.of((inverse + inverse.T) / 2, is_symmetric=True)


class Ease(Path):
    """The regressions of EASE."""

    name = "ease"
    recipe_type = EaseRecipe
