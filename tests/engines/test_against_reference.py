import numpy as np
import pytest

from sklearn_gctf.engines import dense
from sklearn_gctf.engines.sparse import engine as list_engine
from tests import reference
from tests.cases import MODELS, SIZES, assert_equals_reference, assert_same_factors, make_case, paper_fit


@pytest.mark.interpreted
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("p", [0, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_engine_equals_the_reference(name, p, missing, route):
    case = make_case(MODELS[name], zeros=0.6 * (p < 2), missing=missing)
    assert_equals_reference(MODELS[name], *case, p)


@pytest.mark.interpreted
@pytest.mark.parametrize("p", [2.5, 3])
def test_powers_above_two_equal_the_reference(p, route):
    assert_equals_reference(MODELS["cp"], *make_case(MODELS["cp"], zeros=0, missing=0.2), p)


@pytest.mark.interpreted
def test_mixed_losses_and_weights_equal_the_reference(route):
    model = MODELS["coupled cp"]
    p, weights = {"X": 1, "Y": 0, "Z": 1.5}, {"X": 2, "Y": 0.3, "Z": 1}
    assert_equals_reference(model, *make_case(model, missing=0.2), p, weights=weights)


@pytest.mark.interpreted
@pytest.mark.parametrize(
    "model",
    [
        "X[i, j, k] = W[k, r] * I[i, q, r] * J[j, q, r]",
        "X[i, j] = a[i] * b[j]",
        "X[i, j] = V[i, n] * W[n, r] * B[j, r]",
        "X[i, j] = V[i, j] * A[r, i] * B[r, j]",
        "X[i, j, k] = F[j, r, i] * C[k, r]",
        "X[i, j] = A[i, r] * B[j, r] * w[r]\n total[i] = A[i, r]",
        "X[i, j] = A[i, r] * B[j, r]\n Y[i, k] = A[i, r] * c[k]",
    ],
)
@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.slow
def test_unusual_equations_equal_the_reference(model, p, route):
    datasets, start, rank = make_case(model, zeros=0.1, missing=0.1 * ("total" not in model))
    assert_equals_reference(model, datasets, start, rank, p)


@pytest.mark.kernels
@pytest.mark.slow
@pytest.mark.parametrize("rank", [1, 5, 16, 33, 70])
def test_every_vector_width_equals_the_reference(rank, route):
    model = "X[i, j] = A[i, r] * B[j, r]"
    assert_equals_reference(model, *make_case(model, missing=0.2, sizes={**SIZES, "r": rank}), p=1)


@pytest.mark.kernels
@pytest.mark.slow
@pytest.mark.parametrize(
    "name, p",
    [
        ("cp", 0),
        ("cp", 1),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [("cp", 1.5), ("tucker", 0), ("tucker", 1), ("tucker", 1.5)]
        ),
    ],
)
def test_chunks_and_tiles_equal_the_reference_on_any_number_of_threads(name, p, route, monkeypatch):
    monkeypatch.setattr(list_engine, "_CHUNK_COST", 1000)
    monkeypatch.setattr(dense, "_SMALL_PRODUCT", 1700 if name == "cp" else 500)
    for constant, value in {"_TILE_CELLS": 300, "_TILE_COLUMNS": 17, "_CHUNK_CELLS": 1000}.items():
        monkeypatch.setattr(dense, constant, value)
    case = make_case(MODELS[name], missing=0.1, sizes={**SIZES, "i": 400, "j": 9})
    assert_equals_reference(MODELS[name], *case, p)
    one, three = (paper_fit(MODELS[name], *case, p=p, n_threads=n) for n in (1, 3))
    assert_same_factors(one.factors_, three.factors_, rtol=0)
    assert one.loss_curve_ == three.loss_curve_


@pytest.mark.kernels
@pytest.mark.parametrize("dtype, rtol", [(np.float64, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize("p", [0, 1])
def test_a_row_that_is_almost_wholly_hidden_keeps_its_digits(p, dtype, rtol, route):
    model = "X[i, j] = A[i, r] * B[j, r]"
    datasets, start, rank = make_case(model, zeros=0.5, sizes={"i": 20, "j": 3000, "r": 3})
    datasets["X"][0], datasets["X"][0, 0] = np.nan, 1e-3
    start["B"][0] *= 1e-7
    fitted = paper_fit(model, {"X": datasets["X"].astype(dtype)}, start, rank, 1, p=p)
    np.testing.assert_allclose(fitted.factors_["A"], reference.fit(model, datasets, start, 1, p)["A"], rtol=rtol)


@pytest.mark.interpreted
@pytest.mark.parametrize("p", [0, 1, 1.5])
@pytest.mark.slow
def test_slices_that_only_side_data_sees_equal_the_reference(p, route):
    model = MODELS["coupled tucker"]
    datasets, start, rank = make_case(model)
    datasets["X"][[1, 4]] = datasets["X"][:, 2] = datasets["Y"][0] = np.nan
    assert_equals_reference(model, datasets, start, rank, p)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e-20, 1e20])
@pytest.mark.parametrize("p", [0, 1, 3])
def test_float32_follows_float64_at_any_scale(p, scale, route):
    datasets, start, rank = make_case(MODELS["cp"], zeros=0.3 * (p < 2), missing=0.1)
    expected = paper_fit(MODELS["cp"], datasets, start, rank, p=p)
    scaled = {"X": (datasets["X"] * scale).astype(np.float32)}
    fitted = paper_fit(MODELS["cp"], scaled, {n: z * scale ** (1 / 3) for n, z in start.items()}, rank, p=p)
    assert {factor.dtype for factor in fitted.factors_.values()} == {fitted.predict_links().dtype} == {np.dtype("f4")}
    np.testing.assert_allclose(fitted.predict_links() / np.float64(scale), expected.predict_links(), rtol=1e-4)
    assert fitted.loss_ / scale ** (2 - p) == pytest.approx(expected.loss_, rel=1e-4)


@pytest.mark.kernels
@pytest.mark.slow
@pytest.mark.parametrize(
    "model, p, route",
    [
        (MODELS["train"], 2, "list"),  # four levels, and an index that is not in the lanes
        (MODELS["known"], 0.5, "sparse"),  # an operand without lanes; numerators and denominators apart
        ("X[i, j] = a[i] * b[j]", 0, "list"),
        (MODELS["cp"], 2, "dense"),
    ],
    indirect=["route"],
)
def test_compiled_kernels_of_each_other_kind_equal_the_reference(model, p, route):
    assert_equals_reference(model, *make_case(model, zeros=0.3 * (p < 2), missing=0.2), p)
