"""The softmax loss: each link competes with the other entities of an axis."""

import math
from collections.abc import Sequence
from typing import NoReturn

from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.checks import check_range
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.errors import InputError
from sklearn_gctf.losses.base import SignedLoss


class Softmax(SignedLoss):
    """The KL loss with a logarithmic response, where each fibre has a free level."""

    name = "softmax"
    samples_zeros = False  # its solver samples rivals instead
    auto_ridge = 0.03

    def cell_code(self, order: int) -> NoReturn:  # type: ignore[override]
        """Refuse, since a cell's loss depends on its whole fibre. `solvers/softmax/` computes it."""
        raise NotImplementedError

    def check(self, dataset: Dataset) -> None:
        """Refuse what is no count of links."""
        if dataset.is_distributed:
            raise InputError(
                f'"{dataset.name}" is distributed, but {self} takes its links in small batches, on one machine.',
                in_python='Compute it, or use loss="logistic" or "squared".',
                dataset=dataset.name,
                option="loss",
            )
        remedy = 'Make each link a positive number; for ratings, use loss="squared".'
        check_range(dataset, 0, math.inf, "The softmax loss takes no negative value", in_python=remedy, option="loss")

    def best_constant(self, bulk: Bulk) -> float:
        """Return 0, since every constant has the same loss."""
        return 0.0

    def unit(self, bulk: Bulk) -> float:
        """Return 1, since logarithms have no unit."""
        return 1.0

    def precision(self, bulk: Bulk) -> float:
        """Count a link of the mean value once."""
        return 1 / bulk.summary.unit

    def gain(self, bulk: Bulk) -> float:
        """Return about what each link gains by standing out from its zeros."""
        summary = bulk.summary
        return summary.n_links * math.log(max(summary.n_observed, 1) / max(summary.n_links, 1))


def competing_axes(modes: Sequence[str | None]) -> tuple[int, ...]:
    """Return the axes along which a link competes: both of a mode that repeats, or else the last."""
    pairs = symmetry.same_mode_pairs(modes)
    return pairs[0] if pairs else (len(modes) - 1,)
