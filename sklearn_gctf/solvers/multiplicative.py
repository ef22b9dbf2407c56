"""The paper's rule: one multiplicative update for every factor of every model."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.jit.cache import kernel, sqrt
from sklearn_gctf.solvers.objective import Objective, Point, State

Update = Callable[[str, Factors, Objective, Point], Array]


def step_exponent(factor: str, objective: Objective) -> float:
    """Return the exponent under which the objective cannot rise."""
    a, b = float(factor in objective.ridges), float(objective.prior > 0)
    for term in objective.using(factor):
        uses, p = term.factors.count(factor), term.p
        a = max(a, uses * max(2 - p, 1) - 1)
        b = max(b, p if uses == 1 else 1 + uses * max(p - 1, 0))
    return 1 / (a + b)


def update(factor: str, factors: Factors, objective: Objective, start: Point) -> Array:
    """Return `Z * (numerator / denominator) ** exponent`."""
    old = factors[factor]
    numerator, denominator, _ = objective.deltas(factor, factors, start)
    new = np.empty_like(old)
    rows = [as_rows(array, old) for array in (new, old, numerator, denominator)]
    _multiply(*rows, step_exponent(factor, objective), *objective.penalty(factor), objective.floor_of(factor))
    return new


@kernel(
    "writes(float64, 2), reads(float64, 2), reads(float64, 2), reads(float64, 2), "
    "float64, float64, float64, float64, float64"
)
def _multiply(
    new: Array,
    old: Array,
    numerator: Array,
    denominator: Array,
    exponent: float,
    prior: float,
    scale: float,
    ridge: float,
    floor: float,
) -> None:
    for i in range(old.shape[0]):
        tops, bottoms = numerator[min(i, len(numerator) - 1)], denominator[min(i, len(denominator) - 1)]
        for j in range(old.shape[1]):
            z = old[i, j]
            top, bottom = z * tops[j] + prior, z * (bottoms[j] + prior / scale + ridge * z)
            ratio = 1.0 if bottom == 0 else top / bottom
            if exponent != 1:
                ratio = sqrt(ratio) if exponent == 0.5 else ratio**exponent
            # Never above the old value: that could raise the loss, and an exact zero stays one.
            new[i, j] = max(z * ratio, min(z, floor))


def as_rows(delta: Any, factor: Array) -> Array:
    """Return a Delta as a C-ordered matrix, with a row for each of the factor's or one for them all."""
    shape = np.shape(delta)
    if shape[1:] != factor.shape[1:] or not shape:
        delta = np.broadcast_to(delta, factor.shape)
    return np.ascontiguousarray(delta).reshape(len(delta), -1)


def sweep(objective: Objective, start: Point, rule: Update = update) -> Factors:
    """Update each free factor in turn."""
    factors = dict(start.factors)
    for factor in objective.free:
        factors[factor] = rule(factor, factors, objective, start)
    return factors


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each sweep."""
    factors = start.factors
    while True:
        point = objective.evaluate(factors)
        yield State(factors, point.loss, {})
        factors = sweep(objective, point)
