"""The logistic loss: the equation gives the log-odds of a link."""

import numpy as np
from scipy.special import entr, expit, logit

from sklearn_gctf._typing import Array
from sklearn_gctf.data.checks import check_range
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.losses.base import RidgeShares, SignedLoss


class Logistic(SignedLoss):
    """The cross-entropy of values from 0 to 1."""

    name = "logistic"
    has_response = True
    ridge_shares = RidgeShares(0.5, 0.25, 1)
    # `tail` never overflows. Below exp(-40) it would change nothing, and its products would be slow denormals.
    shared = "tail = exp(-min(abs(xhat), real(40)))", "likelier = one / (one + tail)"
    value = "max(xhat, zero) - x * xhat + log(one + tail)"
    gradient = "(likelier if xhat > zero else tail * likelier) - x"
    curvature = "tail * likelier * likelier"

    def response(self, scores: Array) -> Array:
        """Turn log-odds into probabilities."""
        return expit(scores)

    def check(self, dataset: Dataset) -> None:
        """Refuse values that are no probabilities."""
        remedy = "Make each link 1 and each other cell 0, as in `values > 0`; for ratings, use p=0 and signed=True."
        check_range(
            dataset, 0, 1, "The logistic loss takes values from 0 to 1, and no others", in_python=remedy, option="loss"
        )

    def best_constant(self, bulk: Bulk) -> float:
        """Return the log-odds of the mean."""
        return float(logit(_rate(bulk)))

    def unit(self, bulk: Bulk) -> float:
        """Return 1, since log-odds have no unit."""
        return 1.0

    def precision(self, bulk: Bulk) -> float:
        """Return 1, since the loss is a log-likelihood."""
        return 1.0

    def gain(self, bulk: Bulk) -> float:
        """Return the entropy of the links."""
        return bulk.summary.n_observed * float(entr(np.array([_rate(bulk), 1 - _rate(bulk)])).sum())


def _rate(bulk: Bulk) -> float:
    """Return the share of links, kept off 0 and 1."""
    return (bulk.summary.total + 0.5) / (bulk.summary.n_observed + 1)
