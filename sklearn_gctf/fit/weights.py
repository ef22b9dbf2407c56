"""The datasets' weights and the strength of the prior, worked out from the data before the first sweep."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.losses import Loss

AUTO_PRIOR = 0.04
"""`prior="auto"` for a target with every cell observed and few links, counted in links of their mean value."""

_STRONGEST_PRIOR = 0.5  # a stronger one can flatten a target with few links to a constant

AUTO_SHAPE = 0.3
"""`prior="auto"` under variational Bayes: below 1, so that a component without support can die out."""

# The most that a side dataset may have to gain for each entity, in `side_share`s of what the target has.
_MOST_GAIN_IF_SPARSE, _MOST_GAIN_IF_DENSE = 10, 100
_DENSE = 0.1  # a side dataset with this share of links has the second bound; below it, the bound falls in proportion


class Evidence(NamedTuple):
    """What the automatic values need to know of a dataset."""

    bulk: Bulk
    loss: Loss
    entities: Mapping[str, int]  # for each fitted factor on an axis, how many entities the dataset observes there


def auto_weights(datasets: Mapping[str, Evidence], target: str, side_share: float) -> dict[str, float]:
    """Weight each dataset by its precision, and cap what each side dataset counts for beside the target."""
    of_target = datasets[target]
    weights = {name: evidence.loss.precision(evidence.bulk) for name, evidence in datasets.items()}
    target_gain = of_target.loss.gain(of_target.bulk) if len(datasets) > 1 else 0.0
    for name, side in ((name, side) for name, side in datasets.items() if name != target):
        by_links = side_share * max(of_target.bulk.summary.n_links, 1) / max(side.bulk.summary.n_links, 1)
        weights[name] *= min(1, by_links, side_share * _cap_by_gain(side, of_target, target_gain))
    return weights


def _cap_by_gain(side: Evidence, target: Evidence, target_gain: float) -> float:
    """Bound a side dataset's pull on each shared entity.

    Counting links is not enough: a rating is close to the mean of its dataset, and a sparse link far from it.
    """
    summary, n_links = side.bulk.summary, target.bulk.summary.n_links
    shared = side.entities.keys() & target.entities.keys()
    if not shared or target_gain <= 1e-9 * n_links or (gain := side.loss.gain(side.bulk)) <= 0:
        return math.inf
    # Sparse links can each be given a component; and without a factor of their own, only the target's can move.
    density = summary.n_links / summary.n_observed if side.entities.keys() - shared else 0
    # A target of sparse links bears more: what it has to gain is not mostly noise, as that of ratings is.
    leeway = max(density / _DENSE * _MOST_GAIN_IF_DENSE, _MOST_GAIN_IF_SPARSE * max(target_gain / n_links, 1))
    for_each = (min(side.entities[n], summary.n_links) / min(target.entities[n], n_links) for n in shared)
    return min(leeway, _MOST_GAIN_IF_DENSE) * target_gain / gain * min(for_each)


def auto_prior(bulk: Bulk, n_parameters: int) -> float:
    """Return a prior that grows with the share of missing cells, and fades once links outnumber parameters.

    Observed zeros hold scores down as a prior would. Without them, scores can grow freely where no cell is seen.
    """
    summary = bulk.summary
    observed_share = max(summary.n_observed, 1) / max(summary.n_spanned, 1)
    prior = min(_STRONGEST_PRIOR, AUTO_PRIOR / observed_share) * min(1, n_parameters / max(summary.n_links, 1))
    # An outlier takes a component, whose imagined links all go to its row and column. They must not lead the lists.
    return min(prior, 2 * summary.mean / summary.unit) if bulk.n_outliers else prior


def weights_and_prior(
    datasets: Mapping[str, Evidence],
    target: str,
    given: Mapping[str, float | None],
    side_share: float,
    prior: float | None,
    n_parameters: int,
    is_bayesian: bool,
) -> tuple[dict[str, float], float]:
    """Work out whichever is None. `n_parameters` counts the entries of the target's factors."""
    automatic = auto_weights(
        {n: evidence for n, evidence in datasets.items() if n == target or given[n] is None}, target, side_share
    )
    # Only a prior that the user chose needs the losses free of their unit. Otherwise the target keeps its own.
    of_target = given[target] or (1.0 if is_bayesian or not prior else automatic[target])
    unit = automatic[target] / of_target
    weights = {name: automatic.get(name, 0.0) / unit if weight is None else weight for name, weight in given.items()}
    if prior is None:
        prior = AUTO_SHAPE if is_bayesian else auto_prior(datasets[target].bulk, n_parameters) / unit
    return weights, prior
