"""The squared error, for values and scores of any sign."""

from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.losses.base import SignedLoss


class Squared(SignedLoss):
    """What `p=0` is for a dataset that has a signed factor."""

    name = "squared"
    closed_form = "grams"
    follows_unit = True
    samples_zeros = False
    value = "0.5 * (x - xhat) * (x - xhat)"
    gradient = "xhat - x"
    curvature = "one"

    def check(self, dataset: Dataset) -> None:
        """Accept any value."""

    def best_constant(self, bulk: Bulk) -> float:
        """Return the mean."""
        return bulk.summary.mean

    def unit(self, bulk: Bulk) -> float:
        """Return a measure of spread that is the gap between the values, where there are just two."""
        deviation, distance = bulk.spread
        return 2 * deviation * (deviation / distance)

    def precision(self, bulk: Bulk) -> float:
        """Return the inverse of the variance."""
        return bulk.spread.deviation**-2

    def gain(self, bulk: Bulk) -> float:
        """Return a half for each cell."""
        return bulk.summary.n_observed / 2
