"""Fit the automatic ridges of a squared loss to the noise in the target.

The target's spread only bounds its noise. A ridge for that bound suits ratings, but would halve clean measurements.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Factors
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.engines.base import CURVATURE, GRADIENT
from sklearn_gctf.solvers.alternating import takes_few_sweeps
from sklearn_gctf.solvers.coordinates import Coordinates
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.objective import Objective, State
from sklearn_gctf.solvers.run import Iterate, Run, run

_FIRST_SHARE, _LEAST_SHARE = 0.2, 1e-3  # from below, since a component that a ridge has killed may not come back
_MOST_ROUNDS, _SWEEPS, _FEW_SWEEPS = 6, 10, 2
_SETTLED = 0.15


def with_ridges_for_noise(
    iterate: Iterate,
    objective: Objective,
    target: DatasetLoss,
    bulk: Bulk,
    factors: Factors,
    automatic: Collection[str],
) -> Objective:
    """Alternate a few sweeps with an estimate of the noise, which the `automatic` ridges follow."""

    def scaled(share: float) -> Objective:
        return replace(
            objective, ridges={n: ridge * (share if n in automatic else 1) for n, ridge in objective.ridges.items()}
        )

    share = _FIRST_SHARE
    n_sweeps = _FEW_SWEEPS if takes_few_sweeps(objective, factors) else _SWEEPS
    for _ in range(_MOST_ROUNDS):
        factors = run(iterate, scaled(share), Run(State(factors, math.nan, {})), n_sweeps).state.factors
        # Silencing pure noise takes a ridge in proportion to it, and a prior on a strong signal one to its square.
        wanted = 1.1 * _noise(scaled(share), target, bulk, factors) ** 1.5
        before, share = share, min(max(wanted, _LEAST_SHARE), 1.0)
        if abs(share - before) < _SETTLED * before:
            break
    return scaled(share)


def _noise(objective: Objective, target: DatasetLoss, bulk: Bulk, factors: Factors) -> float:
    """Return the residuals' deviation as a share of the values', allowing for the freedom that the fit has used."""
    names = tuple(name for name in objective.free if name in target.factors)
    of_target, _ = target.derivatives(names, factors, CURVATURE)
    _, loss = target.derivatives(names[:1], factors, GRADIENT)
    of_all, _ = Coordinates(objective, factors).of_data(factors, CURVATURE)
    # An entry uses a degree of freedom in so far as the target, and no ridge or side data, decides it.
    n_used = 0.0
    for name, curvature in of_target.items():
        total = np.broadcast_to(of_all[name] + objective.penalty(name).ridge, factors[name].shape)
        n_used += float(np.divide(curvature, total, out=np.zeros(total.shape), where=total > 0).sum())
    n_left = max(bulk.summary.n_observed - n_used, 0.05 * bulk.summary.n_observed)
    return math.sqrt(2 * max(loss, 0) / target.weight / n_left) / bulk.spread.deviation
