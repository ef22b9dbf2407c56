"""Paths between two modes, such as users and items: through the other users who have a user's items."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import NORMAL, PATH, QUICK, Effort, Entry, FitContext, Recipe
from sklearn_gctf.signals.paths import steps, tables
from sklearn_gctf.signals.paths.ends import End, Links
from sklearn_gctf.signals.paths.signal import Path
from sklearn_gctf.signals.paths.steps import Matrix
from sklearn_gctf.signals.paths.tables import IN, OUT

_MOST_WORK = 3e10  # products, for the lists of all the users
_USERS_AN_ITEM = 4
_MOST_PAIRS = 1.5e9  # of items that one user has, over all the users
_MOST_ENTRIES = 2**24  # of an item-to-item matrix
_MOST_INVERTED = {QUICK: 4096, NORMAL: 6144}  # entities of the shorter axis
_BLOCK = 256


def has_two_modes(problem: Problem) -> bool:
    """Tell whether the target is links between two modes."""
    return problem.task.has_links and problem.target.ndim == 2 and not problem.schema.layout().is_graph


@dataclass(frozen=True)
class FilterRecipe(Recipe):
    """A linear graph filter: from a user's items, through the users who have them, to those users' items."""

    kind = PATH

    item_power: float  # by which the items that it starts from are discounted
    user_power: float
    n_kept: int | None = None  # of the items that lead to each, if it is pruned to a matrix from item to item

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["FilterRecipe"]:
        """Try a broad filter, which is pruned only if it must be, and one of each item's nearest few."""
        if not has_two_modes(problem):
            return []
        of_users = tables.build_step(problem, problem.schema.target, OUT)
        n_users, n_items = of_users.shape
        # With far more users than items, a request must not have to pass through them all.
        has_few_users = n_users <= _USERS_AN_ITEM * n_items
        is_affordable = has_few_users and n_users * steps.work_a_row(of_users, [of_users.T, of_users]) <= _MOST_WORK
        most_kept = min(max(_MOST_ENTRIES // n_items, 10), n_items)
        recipes = [cls(0.7, 0.6, None if is_affordable else most_kept), cls(0.5, 1, min(100, most_kept))]
        return recipes if effort.level >= NORMAL else recipes[:1]

    @property
    def entry(self) -> Entry:
        """More walks never make a link less likely."""
        return Entry.RISING

    def fit(self, problem: Problem, context: FitContext) -> "Filter":
        """Take the steps from the training links."""
        target = problem.schema.target
        of_users, of_items = (tables.step_along(problem, target, axes) for axes in (OUT, IN))
        from_items = steps.inverse_powers(of_items.degrees, self.item_power)
        through_users = steps.inverse_powers(of_users.degrees, self.user_power)
        start, last_power = End(of_users, Links(target, OUT), 0.5), 1 - self.item_power
        user, item = problem.schema.target_modes
        words = f'"{item}" to "{item}" through "{user}"'
        if self.n_kept is None:
            ends = start, End(of_items, Links(target, IN), last_power)
            return Filter(problem.schema, words, (), ends, (from_items, of_items, through_users))

        words += f", among the {self.n_kept:,} nearest"
        most_links = most_degree(of_users.lengths, _MOST_PAIRS)
        if most_links < of_users.lengths.max():
            words += f", without hubs of over {most_links:,} links"
        further = through_users * (of_users.lengths <= most_links), of_users, from_items
        reader = Links(target, IN, further, last_power, self.n_kept)
        return Filter(problem.schema, words, (), (start, End(Matrix.of(reader.carried(of_items.rows)), reader)), ())


def most_degree(degrees: Array, most_pairs: float) -> int:
    """Return the most links that a user may have, if all the pairs of items are to be within a limit."""
    in_order = np.sort(degrees).astype(np.float64)
    n_within = np.searchsorted(np.cumsum(in_order**2), most_pairs)
    return int(in_order.max(initial=0) if n_within == len(in_order) else in_order[n_within] - 1)


class Filter(Path):
    """A linear graph filter."""

    name = "filter"
    recipe_type = FilterRecipe


@dataclass(frozen=True)
class EaseRecipe(Recipe):
    """EASE (Steck, 2019): a ridge regression of each item's links on those of all the others."""

    kind = PATH
    is_slow = True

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
    # Only updates can have made the axis this long.
    limits.check_memory(12 * n_rows**2, f"EASE on {n_rows:,} entities", "Fit again on all the data.")
    gram = np.empty((n_rows, n_rows), steps.REAL)
    for top in range(0, n_rows, _BLOCK):
        gram[top : top + _BLOCK] = (matrix.rows[top : top + _BLOCK] @ matrix.T.rows).toarray()
    gram[np.diag_indices(n_rows)] += ridge
    # The transpose is in LAPACK's order, so that works in place. It fills one triangle.
    factor, _ = scipy.linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    inverse = scipy.linalg.lapack.spotri(factor, overwrite_c=True)[0].T
    for top in range(0, n_rows, _BLOCK):
        span, later = slice(top, top + _BLOCK), slice(top + _BLOCK, None)
        inverse[span, span] = np.tril(inverse[span, span]) + np.tril(inverse[span, span], -1).T
        inverse[span, later] = inverse[later, span].T
    return Matrix.of(inverse, is_symmetric=True)


class Ease(Path):
    """The regressions of EASE."""

    name = "ease"
    recipe_type = EaseRecipe
