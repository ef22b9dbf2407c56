"""One Newton step within lower bounds."""

import numpy as np
import scipy.linalg
import scipy.optimize

from sklearn_gctf._typing import Array

_JITTER = 1e-5  # of each curvature, which covers the rounding of a Hessian that was added up in float32


def bounded_step(gradient: Array, hessian: Array, least: Array) -> Array:
    """Minimise a quadratic over the steps that are at least some values, which may be minus infinity."""
    # With the free entries first, the last block of the Cholesky factor is the problem that is left for the others.
    order = np.argsort(np.isfinite(least), kind="stable")
    n_free, units = np.count_nonzero(np.isinf(least)), hessian.diagonal()[order] ** -0.5
    root = _cholesky(hessian[np.ix_(order, order)] * units * units[:, None])
    wanted = scipy.linalg.solve_triangular(root, -gradient[order] * units, trans="T", check_finite=False)
    free, bounded = slice(n_free), slice(n_free, None)

    step = least[order] / units
    if n_free < len(step):
        rest = root[bounded, bounded]
        step[bounded] += scipy.optimize.nnls(rest, wanted[bounded] - rest @ step[bounded], maxiter=30 * len(rest))[0]
    if n_free:
        left = wanted[free] - root[free, bounded] @ step[bounded]
        step[free] = scipy.linalg.solve_triangular(root[free, free], left, check_finite=False)
    return (step * units)[np.argsort(order)]


def _cholesky(matrix: Array) -> Array:
    """Factor a matrix with ones on its diagonal. Where rounding has dented it, the diagonal grows until that works."""
    for jitter in _JITTER * 100.0 ** np.arange(5, dtype=np.int64):
        root, failure = scipy.linalg.lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), clean=True)
        if not failure:
            return root
    return np.eye(len(matrix))
