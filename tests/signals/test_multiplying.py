"""The kernels of paths give what dense products do."""

import functools

import numpy as np
import pytest
import scipy.sparse

from sklearn_gctf.signals.paths import steps
from sklearn_gctf.signals.paths.multiplying import inner_products, times_sparse
from sklearn_gctf.signals.paths.steps import Matrix

pytestmark = pytest.mark.kernels


def drawn(shape, density, seed):
    return Matrix.of(scipy.sparse.random_array(shape, density=density, rng=seed)).rows


@pytest.mark.parametrize("n_rows", [0, 1, 7, 70])
@pytest.mark.parametrize("density", [0.01, 0.08, 0.6])
def test_a_walk_is_the_product_of_its_steps(n_rows, density):
    block, weights = drawn((70, 40), density, 0)[:n_rows], np.arange(90, dtype=np.float32) % 3
    first, second, dense = drawn((40, 90), density, 1), drawn((90, 25), 0.2, 2), drawn((25, 12), 1, 3).toarray()
    matrices = [block.toarray(), first.toarray(), np.diag(weights), second.toarray(), dense]
    route = [Matrix(first), weights, Matrix(second), Matrix(dense)]
    for start in (block, block.toarray()):
        for n_steps in range(1, 5):
            expected = functools.reduce(np.matmul, matrices[: n_steps + 1])
            np.testing.assert_allclose(steps.as_array(steps.walk(start, route[:n_steps])), expected, rtol=1e-5)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_rows_meet_in_their_inner_products(is_sparse):
    block, matrix, random = drawn((9, 30), 0.3, 0), drawn((20, 30), 0.2, 1), np.random.default_rng(0)
    rows, columns = np.sort(random.integers(9, size=50)), random.integers(20, size=50)
    products = inner_products(block if is_sparse else block.toarray(), rows, matrix, columns)
    np.testing.assert_allclose(products, (block @ matrix.T).toarray()[rows, columns], rtol=1e-5)


def test_steps_that_do_not_fit_never_reach_a_kernel():
    block, matrix = drawn((9, 30), 0.3, 0), drawn((20, 20), 0.2, 1)
    for start in (block, block.toarray()):
        with pytest.raises(ValueError, match="30 columns"):
            times_sparse(start, [matrix])
        with pytest.raises(ValueError, match="30 columns"):
            inner_products(start, np.arange(3), matrix, np.arange(3))
