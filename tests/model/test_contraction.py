"""The kernels that large contractions use."""

import numpy as np
import pytest

from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.model import loops
from sklearn_gctf.model.operands import multiply

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("formula", ["ir,jr->ijr", "iar,jabr->ijbr", "ijbr,jabr->iar", "ijr,ir->jr"])
def test_a_thin_product_equals_einsum(formula, dtype, monkeypatch):
    sizes, random, calls = {"i": 70, "j": 60, "a": 2, "b": 2, "r": 16}, np.random.default_rng(0), []
    monkeypatch.setattr(loops, "compiled", lambda source, build=loops.compiled: calls.append(1) or build(source))
    *inputs, output = formula.replace("->", ",").split(",")
    arrays = [random.random([sizes[index] for index in own[::-1]]).astype(dtype).T for own in inputs]
    found = multiply(list(zip(inputs, arrays, strict=True)), output)
    assert calls and found.dtype == dtype
    np.testing.assert_allclose(found, np.einsum(formula, *arrays), rtol=1e-5)


@pytest.mark.parametrize("width", [1, 3, 16, 130])
def test_a_sparse_factor_times_a_matrix_equals_the_dense_product(width):
    random = np.random.default_rng(0)
    dense = random.normal(size=(300, 200)) * (random.random((300, 200)) < 0.2) * (np.arange(300) % 7 > 0)[:, None]
    for axis, matrix in enumerate([dense, dense.T]):
        thin = random.normal(size=(matrix.shape[1], width))
        np.testing.assert_allclose(SparseFactor.of(dense).times((axis,), thin), matrix @ thin, atol=1e-12)
