"""Scales, weights and the strength of the penalties, worked out from the data before the first sweep."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sklearn_gctf.data.boxes import Summary

AUTO_PRIOR = 0.04
"""`prior="auto"` for a target with every cell observed and few links, counted in links of their mean value."""

_STRONGEST_PRIOR = 0.5  # a stronger one can flatten a target with few links to a constant

AUTO_SHAPE = 0.3
"""`prior="auto"` under variational Bayes: below 1, so that a component without support can die out."""

SIDE_SHARE = 0.1
"""The most that a side dataset weighs under `weights="auto"`, as a share of the target's evidence."""


def factor_scales(uses: Sequence[Sequence[str]], levels: Sequence[float]) -> dict[str, float]:
    """Find one number for each factor, such that their product over each equation is its level.

    Of all solutions this is the most even one; if there is none, the closest.
    """
    names = list(dict.fromkeys(name for factors in uses for name in factors))
    counts = np.array([[factors.count(name) for name in names] for factors in uses], float)
    logs = np.linalg.lstsq(counts, np.log(levels), rcond=None)[0]
    return dict(zip(names, np.exp(logs).tolist(), strict=True))


def precision(summary: Summary, p: float) -> float:
    """Return the weight that makes a dataset's loss free of its unit.

    It treats a typical non-zero value as one count, and matches the variance of such counts at the mean.
    """
    mean = summary.mean or 1.0
    return math.exp(max(min((p - 1) * math.log(mean) - math.log(summary.unit), 700), -700))


def auto_weights(summaries: Mapping[str, Summary], p: Mapping[str, float], target: str) -> dict[str, float]:
    """Weight each dataset by its precision, and cap each side dataset's evidence at a share of the target's."""
    cap = SIDE_SHARE * max(summaries[target].n_links, 1)
    return {
        name: precision(summary, p[name]) * (1 if name == target else min(1, cap / max(summary.n_links, 1)))
        for name, summary in summaries.items()
    }


def auto_prior(summary: Summary, n_parameters: int) -> float:
    """Return a prior that grows with the share of missing cells, and fades once links outnumber parameters.

    Observed zeros hold scores down as a prior would. Without them, scores can grow freely where no cell is seen.
    """
    observed_share = max(summary.n_observed, 1) / max(summary.n_spanned, 1)
    return min(_STRONGEST_PRIOR, AUTO_PRIOR / observed_share) * min(1, n_parameters / max(summary.n_links, 1))


def factor_ridges(ridge: float, units: Mapping[str, float], weight: float, unit: float, p: float) -> dict[str, float]:
    """Return each factor's multiple of its squared norm, from the target's weight, unit and loss.

    It is `ridge` itself for data of zeros and ones and a weight of 1, and follows any change of either.
    """
    in_loss = math.log(weight) + (2 - p) * math.log(unit)
    return {name: ridge * math.exp(min(in_loss - 2 * math.log(own), 700)) for name, own in units.items()}


def weights_and_prior(
    summaries: Mapping[str, Summary],
    p: Mapping[str, float],
    target: str,
    weights: dict[str, float] | None,
    prior: float | None,
    n_parameters: int,
    is_bayesian: bool,
) -> tuple[dict[str, float], float]:
    """Work out whichever of the two is None. `n_parameters` counts the entries of the target's factors."""
    if weights is None:
        weights = auto_weights(summaries, p, target)
        # Only a prior that the user chose needs the losses free of their unit. Otherwise the target keeps its own.
        if is_bayesian or not prior:
            weights = {name: weight / weights[target] for name, weight in weights.items()}
    if prior is None and is_bayesian:
        prior = AUTO_SHAPE
    elif prior is None:
        prior = auto_prior(summaries[target], n_parameters) * weights[target] / precision(summaries[target], p[target])
    return weights, prior
