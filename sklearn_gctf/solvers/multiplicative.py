"""The paper's rule: one multiplicative update for every factor of every non-negative model."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.solvers.objective import Objective, Point, State

Update = Callable[[str, Factors, Objective, Point], Array]


def plain_update(factor: str, factors: Factors, objective: Objective, start: Point) -> Array:
    """Return `Z * (numerator / denominator) ** exponent`. This is the rule to read; `update` is its compiled twin."""
    z = factors[factor]
    prior, scale, ridge, _ = objective.penalty(factor)
    # Over the datasets that use Z, the weighted Delta(M * X * Xhat ** -p) and Delta(M * Xhat ** (1 - p)).
    numerator, denominator, _ = objective.deltas(factor, factors, start)
    top, bottom = z * numerator + prior, z * (denominator + prior / scale + ridge * z)
    ratio = np.divide(top, bottom, out=np.ones(z.shape), where=bottom != 0)
    updated = z * ratio ** step_exponent(factor, objective)
    lowest = np.minimum(z, objective.floor_of(factor))
    return np.asarray(np.maximum(updated, lowest))


def step_exponent(factor: str, objective: Objective) -> float:
    """Return the exponent under which the objective cannot rise."""
    penalty = objective.penalty(factor)
    powers = [dataset.loss.step_powers(dataset.degrees[factor]) for dataset in objective.using(factor)]
    # The objective is bounded by a rising and a falling power of the factor. The steepest of each kind counts.
    rising = max(penalty.ridge > 0, *(of_rising for of_rising, _ in powers), 0)
    falling = max(penalty.prior > 0, *(of_falling for _, of_falling in powers), 0)
    return 1 / (rising + falling)


def update(factor: str, factors: Factors, objective: Objective, start: Point) -> Array:
    """Do as `plain_update` does, in one pass over the factor."""
    old = factors[factor]
    numerator, denominator, _ = objective.deltas(factor, factors, start)
    new = np.empty(old.shape)
    rows = [as_rows(array, old) for array in (new, old, numerator, denominator)]
    exponent = step_exponent(factor, objective)
    prior, scale, ridge, _ = objective.penalty(factor)
    compiled(update_source(exponent))(*rows, exponent, prior, scale, ridge, objective.floor_of(factor))
    return new


def update_source(exponent: float) -> str:
    """Return the kernel of an update. The usual exponents have their own, since a power takes longer than the rest."""
    return _UPDATE.replace("POWER", {1: "ratio", 0.5: "sqrt(ratio)"}.get(exponent, "ratio**exponent"))


_UPDATE = """\
SIGNATURE = (writes(float64, 2), *[reads(float64, 2)] * 3, *[float64] * 5)

def kernel(new, old, numerator, denominator, exponent, prior, scale, ridge, floor):
    for i in range(old.shape[0]):
        tops, bottoms = numerator[min(i, len(numerator) - 1)], denominator[min(i, len(denominator) - 1)]
        for j in range(old.shape[1]):
            z = old[i, j]
            top, bottom = z * tops[j] + prior, z * (bottoms[j] + prior / scale + ridge * z)
            ratio = 1.0 if bottom == 0 else top / bottom
            # Never above the old value: that could raise the loss, and an exact zero stays one.
            new[i, j] = max(z * POWER, min(z, floor))
"""


def as_rows(delta: Any, factor: Array) -> Array:
    """Return a Delta as a C-ordered matrix, with a row for each of the factor's or one for them all."""
    shape = np.shape(delta)
    if not factor.ndim:
        return np.reshape(delta, (1, 1))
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
