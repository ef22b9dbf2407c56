"""Every use of TensorLy: its CP and Tucker starts, and its factorised tensors.

Its initialisers live in private modules, follow a process-wide back end, read values under a mask, and
fail when the rank exceeds an unfolding's. So they get imputed data and an SVD that always has enough
components, inside a thread-local NumPy context. If a release moves or changes them, a plainer start stands in.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._typing import Array

_EXACT_SIDE = 256  # an unfolding no longer than this on one side gets an exact SVD, through its Gram matrix
_MOVED = ImportError, AttributeError, TypeError


@contextlib.contextmanager
def _tensorly() -> Iterator[Any]:
    with delaying_forks():
        import tensorly

    # Not `backend_context`: on exit it makes this thread's back end that of the whole process.
    previous = tensorly.backend.current_backend()
    if previous.backend_name != "numpy":
        tensorly.set_backend("numpy", local_threadsafe=True)
    try:
        with np.errstate(all="ignore"):
            yield tensorly
    finally:
        if previous.backend_name != "numpy":
            tensorly.set_backend(previous, local_threadsafe=True)


def _leading_triplets(random: np.random.Generator, matrix: Any, n_eigenvecs: int, **_: Any) -> tuple[Array, ...]:
    """Return a truncated SVD of a dense or sparse matrix; components past its rank are random."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.T if is_tall else matrix
    if wide.shape[0] <= _EXACT_SIDE and isinstance(wide, np.ndarray):
        basis, projected = None, wide
    else:
        basis = random.standard_normal((wide.shape[0], min(n_eigenvecs + 4, wide.shape[0])))
        for _step in range(2):
            basis = scipy.linalg.qr(wide @ (wide.T @ basis), mode="economic", check_finite=False)[0]
        projected = (wide.T @ basis).T
    n = len(projected)
    leading = max(n - n_eigenvecs, 0), n - 1
    squares, vectors = scipy.linalg.eigh(projected @ projected.T, subset_by_index=leading, check_finite=False)
    kept = np.flatnonzero(squares > 1e-10 * squares.max())[::-1]
    values, vectors = np.sqrt(squares[kept]), vectors[:, kept]
    short, long = vectors if basis is None else basis @ vectors, projected.T @ (vectors / values)
    if n_missing := n_eigenvecs - len(kept):
        short, long = (np.hstack([v, random.random((len(v), n_missing)) / len(v) ** 0.5]) for v in (short, long))
        values = np.append(values, np.full(n_missing, values.min(initial=1.0)))
    return (long, values, short.T) if is_tall else (short, values, long.T)


def _options(random: np.random.Generator) -> dict[str, Any]:
    svd = functools.partial(_leading_triplets, random)
    return {"svd": svd, "non_negative": True, "random_state": np.random.RandomState(0)}


def singular_vectors(matrix: Any, rank: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the leading singular vectors, of the rows and of the columns."""
    rows, _, columns = _leading_triplets(random, matrix, rank)
    return rows, columns.T


def _by_unfolding(tensor: Array, ranks: Sequence[int], random: np.random.Generator) -> list[Array]:
    unfoldings = (np.moveaxis(tensor, axis, 0).reshape(size, -1) for axis, size in enumerate(tensor.shape))
    return [unfolding_start(matrix, rank, random)[0] for matrix, rank in zip(unfoldings, ranks, strict=True)]


def cp_start(tensor: Array, rank: int, random: np.random.Generator) -> list[Array]:
    """Return TensorLy's non-negative CP start for a complete float64 tensor."""
    with contextlib.suppress(*_MOVED), _tensorly():
        with delaying_forks():
            from tensorly.decomposition._cp import initialize_cp

        return list(initialize_cp(tensor, rank, **_options(random)).factors)
    return _by_unfolding(tensor, [rank] * tensor.ndim, random)


def tucker_start(tensor: Array, ranks: Sequence[int], random: np.random.Generator) -> list[Array]:
    """Return the factors of TensorLy's non-negative Tucker start for a complete float64 tensor."""
    with contextlib.suppress(*_MOVED), _tensorly():
        with delaying_forks():
            from tensorly.decomposition._tucker import initialize_tucker

        return initialize_tucker(tensor, list(ranks), range(tensor.ndim), **_options(random))[1]
    return _by_unfolding(tensor, ranks, random)


def unfolding_start(matrix: Any, rank: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return TensorLy's non-negative factors for the rows and the columns of an unfolding, which may be sparse."""
    with contextlib.suppress(*_MOVED), _tensorly():
        with delaying_forks():
            from tensorly.tenalg.svd import svd_interface

        svd = _options(random)["svd"]
        rows, _, columns = svd_interface(matrix, svd, n_eigenvecs=rank, flip_sign=False, non_negative="nndsvd")
        return rows, columns.T
    rows, columns = singular_vectors(matrix, rank, random)
    return np.abs(rows), np.abs(columns)


def factorised_tensor(core: Array | None, factors: Sequence[Array]) -> Any:
    """Return a `TuckerTensor`, or without a core a `CPTensor`, that owns copies of the arrays."""
    with _tensorly() as tensorly:
        copies = [factor.copy() for factor in factors]
        if core is None:
            return tensorly.cp_tensor.CPTensor((np.ones(copies[0].shape[1], copies[0].dtype), copies))
        return tensorly.tucker_tensor.TuckerTensor((core.copy(), copies))
