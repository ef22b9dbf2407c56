"""Fill a box by a Gaussian process whose covariance is a product of one matrix for each axis, learnt from the box."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from sklearn_gctf._typing import Array

_PRIOR_SHARE = 0.03  # of a learnt covariance
_ROUGH_TOLERANCE = 1e-3  # enough for a round of a fit, from which the next goes on
_FINE_TOLERANCE, _MOST_FINE_STEPS = 1e-8, 1000
_N_UPDATES = 12


def along(box: Array, matrices: Sequence[Array]) -> Array:
    """Multiply each axis of a box by its own matrix."""
    for matrix in matrices:  # each product moves the first axis to the end, so that none needs a copy
        box = (box.reshape(len(box), -1).T @ matrix.T).reshape(*box.shape[1:], len(matrix))
    return box


def complete(
    box: Array,
    is_missing: Array,
    covariances: Sequence[Array],
    noise: float,
    n_steps: int,
    on_step: Callable[[], object],
    tolerance: float = _ROUGH_TOLERANCE,
) -> tuple[Array, Array]:
    """Move the missing cells of a box to their posterior mean. Return it, and the same without its noise.

    The unknowns are the cells themselves, so conjugate gradients that stop early still improve on their start.
    """
    sizes, axes = zip(*map(np.linalg.eigh, covariances), strict=True)
    variances = (functools.reduce(np.multiply.outer, sizes).clip(0) + noise).astype(box.dtype)
    forward, backward = [matrix.T.astype(box.dtype) for matrix in axes], [matrix.astype(box.dtype) for matrix in axes]

    def scaled(flat: Array, spectrum: Array) -> Array:
        on_step()
        return along(along(flat.reshape(box.shape), forward) * spectrum, backward)

    def among_missing(spectrum: Array) -> scipy.sparse.linalg.LinearOperator:
        shape = box.size, box.size
        return scipy.sparse.linalg.LinearOperator(
            shape, lambda flat: scaled(flat, spectrum) * is_missing, dtype=box.dtype
        )

    precisions = 1 / variances
    pull = -(scaled(box, precisions) * is_missing).ravel()
    # The variances would invert the system if all the cells were missing, and nothing is needed if few are.
    system, preconditioner = among_missing(precisions), among_missing(np.sqrt(variances))
    change, _ = scipy.sparse.linalg.cg(system, pull, rtol=tolerance, maxiter=n_steps, M=preconditioner)
    completed = box + change.reshape(box.shape)
    return completed, completed - noise * scaled(completed, precisions)


def posterior_mean(box: Array, is_missing: Array, covariances: Sequence[Array], noise: float) -> Array:
    """Return the posterior mean of a box, in double precision and converged.

    An early stop would let the processor's rounding change the scores that a saved model gives a new entity.
    """
    start = np.where(is_missing, 0, box).astype(np.float64)
    _, filled = complete(start, is_missing, covariances, noise, _MOST_FINE_STEPS, lambda: None, _FINE_TOLERANCE)
    return filled


def gram_along(box: Array, axis: int) -> Array:
    """Return the inner products of an axis's slices, scaled to a mean of 1 on the diagonal."""
    slices = np.moveaxis(box, axis, 0).reshape(box.shape[axis], -1)
    return _normalised((slices @ slices.T).astype(np.float64))


def learnt_covariance(gram: Array, prior: Array) -> Array:
    """Take the root of the slices' inner products, as a nuclear norm would, and lean a little towards a prior."""
    sizes, axes = np.linalg.eigh(gram)
    root = _normalised((axes * np.sqrt(sizes.clip(0))) @ axes.T)
    return (1 - _PRIOR_SHARE) * root + _PRIOR_SHARE * prior


def _normalised(matrix: Array) -> Array:
    mean = matrix.diagonal().mean()
    return matrix / mean if mean > 0 else np.eye(len(matrix))


def _stationary_parts(steps: Array, cycle: int | None) -> list[Array]:
    """List some covariances of labels by their distance: a level, noise, smooth and rough curves, and a cycle."""
    distances = np.abs(np.subtract.outer(steps, steps))
    parts = [np.ones(distances.shape), np.eye(len(steps))]
    for reach in 2.0 * 4.0 ** np.arange(4, dtype=np.int64):
        if reach < 2 * max(distances.max(), 4):
            parts += [np.exp(-distances / reach), (1 + distances / reach) * np.exp(-distances / reach)]  # Matern's
    if cycle is not None:
        in_phase = np.exp(-((np.sin(np.pi * distances / cycle) * min(cycle, 16) / 2) ** 2))
        parts += [in_phase, in_phase * np.exp(-distances / cycle / 4)]
    return parts


def plain_prior(size: int) -> Array:
    """Return the covariance of entities that have no order: half is common to all."""
    return (1 + np.eye(size)) / 2


def first_prior(steps: Array, cycle: int | None) -> Array:
    """Return the covariance that an ordered axis starts with."""
    return _normalised(sum(_stationary_parts(steps, cycle), np.zeros((len(steps),) * 2)))


def likeliest_prior(gram: Array, is_seen: Array, steps: Array, cycle: int | None) -> Array:
    """Mix the stationary covariances so that the seen labels' inner products are likeliest. It covers all labels."""
    parts = _stationary_parts(steps, cycle)
    seen = [part[np.ix_(is_seen, is_seen)] for part in parts]
    shares = np.full(len(parts), 1 / len(parts))
    for _ in range(_N_UPDATES):  # multiplicative updates of variance components (Zhou, Hu, Zhou and Lange, 2019)
        covariance = sum(share * part for share, part in zip(shares, seen, strict=True))
        inverse = scipy.linalg.inv(covariance + 1e-8 * np.eye(len(gram)))
        whitened = inverse @ gram @ inverse
        shares *= np.sqrt([max(np.sum(whitened * part), 0) / np.sum(inverse * part) for part in seen])
    mixed = sum((share * part for share, part in zip(shares, parts, strict=True)), 1e-8 * np.eye(len(steps)))
    return _normalised(mixed)
