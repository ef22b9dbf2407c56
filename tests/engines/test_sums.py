"""Sums, signed factors and cell weights on every route, beside the dense reference."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sklearn_gctf import CoupledTensorFactorizer
from sklearn_gctf.data import known
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.engines import cellwise, choice, dense
from sklearn_gctf.engines.sparse import engine as list_engine
from sklearn_gctf.fit.formulation import Formulation
from sklearn_gctf.fit.setup import read_setup
from sklearn_gctf.solvers import multiplicative
from sklearn_gctf.solvers.coordinates import Coordinates
from tests import reference
from tests.cases import (
    MODELS,
    SIZES,
    SUMS,
    assert_equals_reference,
    assert_never_rises,
    assert_same_factors,
    forcing,
    make_case,
    paper_fit,
    quick,
)

ALL = {**SUMS, **{f"plain {name}": MODELS[name] for name in ("cp", "tucker", "repeated", "known")}}


@pytest.fixture(params=["dense known", "sparse known"])
def storage(request, monkeypatch):
    if request.param == "sparse known":
        monkeypatch.setattr(known, "_SMALL", 0)
        monkeypatch.setattr(known, "_DENSE", 2)


def with_zeros(datasets):
    random = np.random.default_rng(1)
    return {n: x * (random.random(x.shape) < 0.6) if n[0] == "V" else x for n, x in datasets.items()}


def signed_case(model, loss, dtype=np.float64, missing=0.2, sizes=SIZES, seed=0):
    datasets, start, rank = make_case(model, zeros=0.6, missing=missing, sizes=sizes, seed=seed)
    random = np.random.default_rng(seed)
    for name, x in with_zeros(datasets).items():
        is_logistic = name == "X" and loss == "logistic"
        datasets[name] = (np.minimum(x, 1) if is_logistic else x * random.choice([-1, 1], x.shape)).astype(dtype)
    return datasets, {name: np.asarray(z - 0.55) for name, z in start.items()}, rank


def coordinates_of(model, datasets, start, rank, loss, cell_weights=None, **options):
    estimator = CoupledTensorFactorizer(rank, model=model, loss=loss, weights=1, ridge=0, **options)
    setup = read_setup(Given(datasets, None, cell_weights), None, estimator._settings(), {})
    factors = {**setup.known, **start}
    return Coordinates(Formulation(setup, estimator._settings(), 0).objective, factors), factors


def assert_gradient_is_right(model, datasets, start, rank, loss, weights=None, link_weight=1):
    """Check it on every route."""
    exact = {name: x.astype(np.float64) for name, x in datasets.items()}
    p = {name: "logistic" if name == "X" and loss == "logistic" else 0 for name in datasets}
    counts = dict.fromkeys(datasets, 1) | {
        "X": np.where(exact["X"] != 0, link_weight, 1) * (1 if weights is None else weights)
    }
    tolerance = 1e-7 if datasets["X"].dtype == np.float64 else 1e-4
    slopes = reference.gradient(model, exact, start, p, counts)
    for route in choice.ROUTES:
        with mock.patch.object(choice, "choose_route", forcing(route)):
            coordinates, factors = coordinates_of(
                model, datasets, start, rank, loss, {"X": weights}, link_weight=link_weight
            )
        (gradient, value), expected = coordinates.gradient(factors), coordinates.pack(slopes)
        assert value == pytest.approx(reference.loss(model, exact, start, p, counts, is_signed=True), rel=tolerance), (
            route
        )
        np.testing.assert_allclose(gradient, expected, atol=tolerance * (1 + np.abs(expected).max()), err_msg=route)


@pytest.mark.interpreted
@pytest.mark.parametrize("p", [0, 1, 1.5])
@pytest.mark.parametrize("name", SUMS)
@pytest.mark.slow
def test_the_papers_rule_on_a_sum_equals_the_reference(name, p, route, storage):
    datasets, start, rank = make_case(SUMS[name], zeros=0.5 * (name != "vector"), missing=0.15 * (p != 1))
    assert_equals_reference(SUMS[name], with_zeros(datasets), start, rank, p, n_sweeps=2)


@pytest.mark.interpreted
@pytest.mark.parametrize("name", SUMS)
def test_no_solver_raises_the_loss_of_a_non_negative_sum_and_scores_equal_the_reference(name, storage):
    datasets, start, rank = make_case(SUMS[name], zeros=0.2, missing=0.1 * (name != "biases"))
    datasets = with_zeros(datasets)
    fitted = paper_fit(SUMS[name], datasets, start, rank, 6, p=0, solver="auto", prior=0.1, ridge=0.2)
    assert_never_rises(fitted.loss_curve_)
    expected = reference.predict(reference.parse(SUMS[name])["X"], datasets | fitted.factors_)
    np.testing.assert_allclose(fitted.predict_links(), expected)
    np.testing.assert_allclose(fitted.predict_links(cells=np.argwhere(expected > -1)), expected.ravel())
    assert fitted.component_shares()["score"].sum() == pytest.approx(expected.sum())
    assert fitted.explain((2,) * expected.ndim)["score"].sum() == pytest.approx(expected[(2,) * expected.ndim])


@pytest.mark.interpreted
@pytest.mark.parametrize(
    "loss, dtype, missing",
    [("logistic", "f8", 0), ("logistic", "f4", 0.2), ("squared", "f8", 0.2), ("squared", "f4", 0)],
)
@pytest.mark.parametrize("name", ALL)
@pytest.mark.slow
def test_the_gradient_equals_finite_differences(name, loss, dtype, missing, monkeypatch):
    monkeypatch.setattr(known, "_SMALL", 0 if missing else 10**9)
    monkeypatch.setattr(known, "_DENSE", 2)
    assert_gradient_is_right(ALL[name], *signed_case(ALL[name], loss, dtype, missing), loss)


@st.composite
def sums(draw):
    """Up to three terms of either sign, with brackets, scalars, cores, repeats and known factors."""
    axes = draw(st.sampled_from(["ij", "ijk"]))

    def use(indices, is_known=False):
        return f"{'V' if is_known else draw(st.sampled_from('AB'))}{''.join(indices)}[{', '.join(indices)}]"

    def term():
        latent = draw(st.sampled_from(["", "p", "p", "pq"]))
        parts = []
        for axis in draw(st.lists(st.sampled_from(axes), unique=True, min_size=2 * bool(latent))):
            own = draw(st.lists(st.sampled_from(latent), unique=True, min_size=1)) if latent else []
            column = {"i": "n", "j": "m", "k": "s"}[axis]
            built = f"({use([axis, *own])} - {use([axis, column], True)} * {use([column, *own])})"
            parts.append(built if draw(st.booleans()) else use([axis, *own]))
        extras = [use(latent), use("ij", True), use("ij"), f"({use('i')} + {use('j')})"]
        parts += draw(st.lists(st.sampled_from(extras), max_size=2, min_size=int(not parts)))
        assume(all(sum(index in part for part in parts) != 1 for index in latent))
        return draw(st.sampled_from("+-")) + " " + " * ".join(parts)

    right = " ".join(term() for _ in range(draw(st.integers(1, 3))))
    assume(all(axis in right for axis in axes))
    return f"X[{', '.join(axes)}] = {right.removeprefix('+')}"


@pytest.mark.interpreted
@settings(quick, max_examples=40)
@given(sums(), st.data())
@pytest.mark.slow
@pytest.mark.long
def test_the_gradient_of_a_random_equation_equals_finite_differences(model, data):
    options = [["logistic", "squared"], ["f4", "f8"], [0, 0.3], [0, 10**9]]
    loss, dtype, missing, small = (data.draw(st.sampled_from(own)) for own in options)
    sizes = {index: data.draw(st.integers(2, 4)) for index in "ijkmnspq"}
    datasets, start, rank = signed_case(model, loss, dtype, missing, sizes)
    assume(start and not np.isnan(datasets["X"]).all())
    with mock.patch.multiple(known, _SMALL=small, _DENSE=2):
        assert_gradient_is_right(model, datasets, start, rank, loss)
        fitted = CoupledTensorFactorizer(rank, model=model, loss="squared", init=start, max_iter=0).fit(datasets)
    expected = reference.predict(reference.parse(model)["X"], datasets | fitted.factors_)
    np.testing.assert_allclose(fitted.predict_links(), expected, atol=1e-5)


@pytest.mark.interpreted
@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("name", ["biases", "offset"])
def test_weighted_cells_have_the_gradient_of_the_reference(name, loss):
    case = signed_case(SUMS[name], loss)
    weights = np.random.default_rng(0).choice([0, 0.3, 1, 1, 1, 4], case[0]["X"].shape)
    assert_gradient_is_right(SUMS[name], *case, loss, weights, link_weight=2.5)


@pytest.mark.interpreted
@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_preconditioner_is_the_diagonal_of_the_hessian_for_cp(loss, missing, route):
    model = SUMS["biases"]
    coordinates, factors = coordinates_of(model, *signed_case(model, loss, missing=missing), loss)
    steps = 1e-5 * np.eye(coordinates.gradient(factors)[0].size)[::5, None]
    changes = [
        np.subtract(*(coordinates.gradient(coordinates.moved(factors, s))[0] for s in (step, -step))) for step in steps
    ]
    expected = [np.vdot(change, step) / 2e-10 for change, step in zip(changes, steps, strict=True)]
    np.testing.assert_allclose(1 / coordinates.preconditioner(factors)[0, ::5], expected, rtol=1e-3)


@pytest.mark.kernels
@pytest.mark.parametrize(
    "name, rank, dtype", [("built rows", 16, "f8"), ("offset", 2, "f4"), ("shared columns", 33, "f8")]
)
@pytest.mark.slow
def test_compiled_gradients_in_chunks_are_those_of_the_interpreter_on_any_threads(
    name, rank, dtype, route, monkeypatch
):
    case = signed_case(SUMS[name], "logistic", dtype, sizes={**SIZES, "i": 40, "r": rank})
    with mock.patch("sklearn_gctf.jit.cache.is_interpreting", True):
        coordinates, factors = coordinates_of(SUMS[name], *case, "logistic")
        expected = coordinates.gradient(factors)[0]
    monkeypatch.setattr(list_engine, "_CHUNK_COST", 200)
    monkeypatch.setattr(cellwise, "_SPAN", 50)
    for constant, value in {"_TILE_CELLS": 30, "_TILE_COLUMNS": 4, "_CHUNK_CELLS": 50}.items():
        monkeypatch.setattr(dense, constant, value)
    one, three = (coordinates_of(SUMS[name], *case, "logistic", n_threads=n)[0].gradient(factors) for n in (1, 3))
    np.testing.assert_allclose(one[0], expected, atol=1e-9 if dtype == "f8" else 1e-3)
    assert np.array_equal(one[0], three[0]) and one[1] == three[1]


@pytest.mark.parametrize("options", [{"p": 1}, {"p": 0, "prior": 0.3, "ridge": 0.5}])
def test_the_plain_rule_equals_its_compiled_twin(options, monkeypatch):
    model = SUMS["biases"]
    compiled, sweep = paper_fit(model, *make_case(model), **options), multiplicative.sweep
    monkeypatch.setattr(multiplicative, "sweep", lambda *arguments: sweep(*arguments, multiplicative.plain_update))
    monkeypatch.setattr(multiplicative, "update_source", None)
    assert_same_factors(paper_fit(model, *make_case(model), **options).factors_, compiled.factors_, rtol=1e-12)
