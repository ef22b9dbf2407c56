"""The last few steps of a quasi-Newton solver, and the direction that they suggest for each row of coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.threads import map_spans
from sklearn_gctf.solvers.coordinates import dots, ratios
from sklearn_gctf.solvers.objective import Objective

N_PAIRS = 8
"""The steps that are remembered."""

_FIRST_STEP = 0.3  # every factor moves at once, each as if the others stood still
_SPAN, _MOST_SPANS = 2**19, 16  # fewer columns are not worth a second thread


class _Pair(NamedTuple):
    step: Array
    change: Array  # of the gradient
    inverse: Array  # of their product in each row; 0 where the objective is not convex, so that they count for nothing


@dataclass(frozen=True, eq=False)
class History:
    """Reading it is most of a step's cost on wide factors, so it has no more digits than the gradients do."""

    pairs: tuple[_Pair, ...]
    dtype: np.dtype
    n_threads: int

    @classmethod
    def of(cls, arrays: Sequence[Array], objective: Objective) -> "History":
        """Take up steps and changes of gradient, in turn."""
        history = cls((), objective.dtype, objective.n_threads)
        for step, change in zip(arrays[::2], arrays[1::2], strict=True):
            history = history.after(step, change)
        return history

    @property
    def arrays(self) -> list[Array]:
        """What `of` takes."""
        return [array for pair in self.pairs for array in (pair.step, pair.change)]

    def after(self, step: Array, change: Array) -> "History":
        """Remember one more step."""
        step, change = (np.ascontiguousarray(array, self.dtype) for array in (step, change))
        curvature = dots(step, change).astype(np.float64)
        pair = _Pair(step, change, ratios(np.ones(curvature.shape), curvature))
        return replace(self, pairs=(*self.pairs, pair)[-N_PAIRS:])

    def direction(self, gradient: Array, diagonal: Array) -> Array:
        """Apply the two-loop recursion of L-BFGS."""
        if not self.pairs:
            return -_FIRST_STEP * diagonal * gradient
        pairs = self.pairs
        direction = np.negative(gradient, dtype=self.dtype)

        # From the newest pair to the oldest. Each pass also gives the inner product that the next one needs.
        amounts = []
        along = dots(pairs[-1].step, direction)
        for n in reversed(range(len(pairs))):
            amounts.append(pairs[n].inverse * along)
            along = self._add(direction, -amounts[-1], pairs[n].change, pairs[max(n - 1, 0)].step)
        # The first guess at the inverse Hessian is the preconditioner, scaled to suit the newest pair.
        last = pairs[-1]
        spread = last.inverse * dots(last.change, diagonal * last.change)
        direction *= diagonal
        direction *= np.divide(1, spread, out=np.full(spread.shape, _FIRST_STEP), where=spread > 0)
        # And back, from the oldest pair to the newest.
        along = dots(pairs[0].change, direction)
        for n, amount in enumerate(reversed(amounts)):
            following = pairs[min(n + 1, len(pairs) - 1)].change
            along = self._add(direction, amount - pairs[n].inverse * along, pairs[n].step, following)
        return direction.astype(np.float64, copy=False)

    def _add(self, total: Array, amounts: Array, added: Array, other: Array) -> Array:
        """Add a multiple of each row in place, and in the same pass multiply the result by another."""
        kernel, width = compiled(_ADD[self.dtype.itemsize], _add_at_once), total.shape[1]

        def work(span: slice) -> Array:
            products = np.empty(amounts.shape)
            kernel(products, total, amounts, added, other, span.start, min(span.stop, width))
            return products

        n_spans = min(2 ** (width // _SPAN).bit_length(), _MOST_SPANS)
        first, *rest = map_spans(work, width, math.ceil(width / n_spans), self.n_threads)
        return sum(rest, first)


def _add_at_once(products: Array, total: Array, amounts: Array, added: Array, other: Array, *ends: int) -> None:
    span = slice(*ends)
    total[:, span] += amounts.astype(total.dtype) * added[:, span]
    products[:] = dots(total[:, span], other[:, span])


_ADD = {
    size: f"""\
real = float{8 * size}
SIGNATURE = (writes(float64, 2), writes(real, 2), reads(float64, 2), reads(real, 2), reads(real, 2), int64, int64)

def kernel(products, total, amounts, added, other, start, stop):
    for i in range(total.shape[0]):
        amount, product = real(amounts[i, 0]), 0.0
        for j in range(start, stop):
            entry = total[i, j] + amount * added[i, j]
            total[i, j] = entry
            product += entry * other[i, j]
        products[i, 0] = product
"""
    for size in (4, 8)
}
