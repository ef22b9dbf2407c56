"""Refuse values that a fit cannot take."""

import math

from sklearn_gctf.data.dataset import Dataset

_MOST_DIGITS = 303  # float64 reaches 10**308


def check_loss(dataset: Dataset, p: float) -> None:
    """Refuse observed zeros under a loss that is infinite there."""
    n_zeros = dataset.box.summary.n_zeros
    if p >= 2 and n_zeros:
        raise ValueError(
            f'"{dataset.name}" has {n_zeros:,} observed zeros, where the loss of p={p:g} is infinite. Use p < 2 '
            'for it, add a small constant, or mark the zeros as missing (for sparse data, the mask "stored").'
        )


def check_scale(dataset: Dataset, p: float, n_digits: float | None = None) -> None:
    """Refuse values so far from 1 that their loss, or some number of `n_digits` that they lead to, is no float."""
    unit = dataset.box.summary.unit
    if not abs(math.log10(unit) * max(2 - p, 1, p - 1) if n_digits is None else n_digits) < _MOST_DIGITS:
        raise ValueError(
            f'The values of "{dataset.name}" are about {unit:.0e}, too extreme for the loss of p={p:g} to be '
            "computed. Multiply them by a constant that brings them nearer to 1."
        )


def check_observed(dataset: Dataset) -> None:
    """Refuse a dataset that has nothing to learn from."""
    if dataset.box.summary.n_observed == 0:
        raise ValueError(
            f'"{dataset.name}" has no observed cell: all are NaN, masked or held out. In a mask, 1 means '
            "observed. Check the mask, or leave the dataset out."
        )
