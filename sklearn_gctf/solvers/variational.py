"""Variational Bayes for Poisson data with gamma factors.

Each entry has a gamma posterior, kept as its mean and its shape. A sweep is the paper's rule at p = 1,
with numerators taken at the geometric means and denominators at the arithmetic ones. Each update is the
exact maximiser of the bound over one factor, so the bound never falls.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.engines.base import Sums, zero_loss
from sklearn_gctf.jit.cache import exp, kernel, log
from sklearn_gctf.jit.threads import map_spans
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.multiplicative import as_rows
from sklearn_gctf.solvers.objective import Objective, State

FIRST_SHAPE = np.float64(100)
"""A start is taken almost at face value: a vague one would lose components before the data has spoken."""


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each sweep. The loss is the negative bound; the memory, the shapes."""
    means, geometric = dict(start.factors), dict(start.factors)
    penalties = {}
    shapes = dict(start.memory)
    for name in objective.free:
        if name not in shapes:
            shapes[name] = np.full(means[name].shape, FIRST_SHAPE)

    def take_in(name: str) -> None:
        """Bring what follows from a factor's posterior up to date."""
        scale = objective.scales.get(name, 1.0)
        geometric[name], penalties[name] = _geometric_and_penalty(means[name], shapes[name], objective, scale)

    for name in shapes:
        take_in(name)
    while True:
        firsts = [(dataset, objective.first_factor(dataset)) for dataset in objective.datasets]
        first_sums = {(dataset, first): _sums(dataset, first, geometric, means, loss=True) for dataset, first in firsts}
        loss = sum(sums.loss for sums in first_sums.values()) + sum(penalties[name] for name in objective.free)
        yield State(dict(means), loss, dict(shapes))
        for name in objective.free:
            parts = (
                first_sums.get((dataset, name)) or _sums(dataset, name, geometric, means)
                for dataset in objective.using(name)
            )
            numerator, denominator, _ = functools.reduce(Sums.plus, parts)
            old = geometric[name]
            shapes[name], means[name] = np.empty(old.shape), np.empty(old.shape)
            rows = [as_rows(array, old) for array in (shapes[name], means[name], old, numerator, denominator)]
            _update(*rows, objective.prior, objective.prior / objective.scales[name])
            take_in(name)


def _sums(dataset: DatasetLoss, factor: str, geometric: Factors, means: Factors, loss: bool = False) -> Sums:
    of_links = dataset.weighted_sums(factor, geometric, denominator=False, loss=loss)
    denominator = dataset.weighted_sums(factor, means, numerator=False).denominator
    whole_loss = of_links.loss + zero_loss(denominator, means[factor], p=1) if loss else 0.0
    return Sums(of_links.numerator, denominator, whole_loss)


@kernel(
    "writes(float64, 2), writes(float64, 2), reads(float64, 2), reads(float64, 2), reads(float64, 2), float64, float64"
)
def _update(
    shapes: Array, means: Array, geometric: Array, numerator: Array, denominator: Array, prior: float, rate: float
) -> None:
    """Set each entry's posterior: the prior, plus its share of the counts and of the exposure."""
    for i in range(shapes.shape[0]):
        tops, bottoms = numerator[min(i, len(numerator) - 1)], denominator[min(i, len(denominator) - 1)]
        for j in range(shapes.shape[1]):
            shape = prior + geometric[i, j] * tops[j]
            shapes[i, j], means[i, j] = shape, shape / (rate + bottoms[j])


def _geometric_and_penalty(means: Array, shapes: Array, objective: Objective, scale: float) -> tuple[Array, float]:
    """Return `exp(E log z)`, and the Kullback-Leibler divergence of the posterior from the prior."""
    geometric, prior = np.empty(means.shape), objective.prior
    flat = geometric.ravel(), means.ravel(), shapes.ravel()

    def work(span: slice) -> float:
        penalty = np.zeros(1)
        _gamma_moments(penalty, *(array[span] for array in flat), prior, scale, objective.floor * scale)
        return float(penalty[0])

    constant = means.size * (math.lgamma(prior) - math.log(2 * math.pi) / 2)
    return geometric, sum(map_spans(work, means.size, 2**15, objective.n_threads)) + constant


@kernel("writes(float64), writes(float64), reads(float64), reads(float64), float64, float64, float64")
def _gamma_moments(
    penalty: Array, geometric: Array, means: Array, shapes: Array, prior: float, scale: float, floor: float
) -> None:
    # The digamma and log-gamma functions by their asymptotic series at y = x + 8, brought back by the recurrence:
    # `rising` is x (x + 1) ... (x + 7). No branch or call, so the loop is vectorised.
    summed = 0.0
    for n in range(len(means)):
        x, mean = min(shapes[n], 1e30), means[n]
        y, u = x + 8.0, x * (x + 7.0)
        first, second = u * (u + 6.0), (u + 10.0) * (u + 12.0)
        rising = first * second
        # 1/x + 1/(x + 1) + ... + 1/(x + 7), over their common denominator.
        harmonic = (2.0 * x + 7.0) * ((2.0 * u + 6.0) * second + (2.0 * u + 22.0) * first) / rising
        r, log_y = 1.0 / y, log(y)
        s = r * r
        gap = (
            harmonic
            + r / 2
            + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132 - s * 691 / 32760)))))
        )
        stirling = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * 691 / 360360)))))
        inverse_rate = mean / x
        geometric[n] = max(inverse_rate * y * exp(-gap), floor)
        # With digamma(x) = log(y) - gap, the terms in x log x have cancelled.
        summed += 8.0 - (prior + 7.5) * log_y - (x - prior) * gap - stirling + log(rising)
        summed += prior * (mean / scale - log(max(inverse_rate * prior / scale, 1e-300)))
    penalty[0] += summed
