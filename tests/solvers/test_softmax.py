"""The softmax loss against the dense reference, and with everything else that a factorizer does."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.model_selection import GridSearchCV

from sklearn_gctf import (
    Attributes,
    Cells,
    CoupledTensorFactorizer,
    Table,
    TensorFactorizer,
    load_model,
    make_ranking_scorer,
)
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.engines.base import GRADIENT
from sklearn_gctf.fit import softmax
from sklearn_gctf.fit.formulation import Formulation
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import read_setup
from sklearn_gctf.solvers.softmax import loss
from tests import reference
from tests.cases import assert_same_factors
from tests.distributed.frames import partitioned
from tests.selection.planted import about_users, auc, hidden_cells, listed, world

pytestmark = pytest.mark.compiled
RIDGE = 0.07

# Each has its equation, its modes, its competing axes, and the moduli of its rows on each axis.
MODELS = {
    "cp": (
        "X[i, j, k] = A[i, r] * B[j, r] * C[k, r] + b[k] + a[i] + c[]",
        ("i", "j", "k"),
        [2],
        lambda z: [abs(z["A"]), abs(z["B"]), abs(z["C"])],
    ),
    "complex": (
        "X[h, k, t] = A[h, r] * R[k, r] * A[t, r] + B[h, r] * R[k, r] * B[t, r] + A[h, r] * S[k, r] * B[t, r]"
        " - B[h, r] * S[k, r] * A[t, r]",
        ("e", "k", "e"),
        [0, 2],
        lambda z: [np.hypot(z["A"], z["B"]), np.hypot(z["R"], z["S"]), np.hypot(z["A"], z["B"])],
    ),
    "described": (
        "X[i, j, k] = A[i, r] * B[j, r] * (C[k, r] + F[k, g] * W[g, r]) + F[k, g] * w[g]",
        ("i", "j", "k"),
        [2],
        lambda z: [abs(z["A"]), abs(z["B"]), abs(z["C"] + z["F"] @ z["W"])],
    ),
}


def softmax_model(rank=4, **options):
    return CoupledTensorFactorizer(rank, **{"loss": "softmax", "max_iter": 12, "tol": 0, "random_state": 0} | options)


def formulated(equation, modes, datasets, weights=None):
    settings = Settings(rank=2, model=equation, modes={"X": modes}, loss="softmax", ridge=RIDGE, n_threads=1)
    setup = read_setup(Given(datasets, None, weights and {"X": weights[0]}), None, settings, {})
    random = np.random.default_rng(1)
    factors = {name: random.normal(0, 0.7, setup.shape(name)) for name in setup.model.factors}
    return Formulation(setup, settings, 0).target_loss, factors | dict(setup.known)


@pytest.mark.parametrize("missing, is_weighted", [(0, False), (0.2, True), (0.9, True)])
@pytest.mark.parametrize("name", MODELS)
def test_the_loss_and_its_gradient_are_the_dense_references(name, missing, is_weighted, monkeypatch):
    monkeypatch.setattr(loss, "CHUNK", 16)
    equation, modes, axes, moduli_of = MODELS[name]
    random = np.random.default_rng(0)
    x = np.where(random.random((7, 4, 7)) < missing, np.nan, random.poisson(0.7, (7, 4, 7)))
    weights = random.integers(1, 4, x.shape) / 2 if is_weighted else np.ones(x.shape)
    given = x
    if missing > 0.5:  # a list of the observed cells
        rows = pd.DataFrame(np.argwhere(np.ones(x.shape)), columns=list(equation[2:9:3])).assign(x=x.ravel())
        given = Table(rows.assign(w=weights.ravel()), dict(zip(rows, modes, strict=False)), "x", "missing", weight="w")
    datasets = {"X": given} | (
        {"F": pd.DataFrame(random.normal(size=(7, 3)), np.arange(7))} if "F[" in equation else {}
    )
    ours, factors = formulated(equation, modes, datasets, [weights] if given is x else None)

    def expected(z):
        scores = np.broadcast_to(reference.predict(reference.parse(equation)["X"], z), x.shape)
        return reference.softmax_loss(scores, x, weights, axes) + RIDGE * reference.cubic_penalty(
            moduli_of(z), x, weights
        )

    names = tuple(name for name in factors if name != "F")
    gradients, value = ours.derivatives(names, factors, GRADIENT)
    assert value == pytest.approx(expected(factors), rel=1e-9) == ours.watched(factors, 1)
    for factor in names:
        step = 1e-6 * random.normal(size=factors[factor].shape)
        ahead, behind = (expected(factors | {factor: factors[factor] + sign * step}) for sign in (1, -1))
        assert np.sum(gradients[factor] * step) == pytest.approx((ahead - behind) / 2, rel=1e-5, abs=1e-11)


def test_sampled_rivals_give_nearly_the_whole_loss(monkeypatch):
    x = (np.random.default_rng(0).random((30, 600)) < np.linspace(0.001, 0.1, 600)) * 1.0
    equation = "X[i, j] = A[i, r] * B[j, r]"
    monkeypatch.setattr(softmax, "N_RIVALS", 100)
    ours, factors = formulated(equation, ("i", "j"), {"X": x})
    random, links = np.random.default_rng(0), np.arange(ours.n_links)
    draws = [ours.draw_rivals(random) for _ in range(40)]
    sampled = np.mean([ours.gradient_of(factors, links, rivals, (), 1)[1] for rivals in draws])
    whole = reference.softmax_loss(factors["A"] @ factors["B"].T, x, 1, [1])
    whole += RIDGE * reference.cubic_penalty([abs(factors["A"]), abs(factors["B"])], x, 1)
    assert 80 < np.mean([len(rivals.entities) for (rivals,) in draws]) < 120
    assert sampled == pytest.approx(whole, rel=0.02)


def facts(n_entities=60):
    heads = np.arange(n_entities).repeat(4)
    steps = np.tile([1, 2, 5, -1], n_entities)
    return pd.DataFrame({"head": heads, "relation": steps, "tail": (heads + steps) % n_entities})


FACT_MODES = {"head": "entity", "relation": "relation", "tail": "entity"}


@pytest.mark.kernels
def test_complex_factors_learn_directed_facts_whatever_the_threads(monkeypatch):
    monkeypatch.setattr(loss, "CHUNK", 32)
    test = facts().sample(20, random_state=0)
    train = Table(facts().drop(test.index), FACT_MODES)
    one, three = (softmax_model(16, model="complex", max_iter=40, n_threads=n).fit(train) for n in (1, 3))
    assert_same_factors(one.factors_, three.factors_, rtol=0)
    best = one.top_links(1, per=["head", "relation"])
    assert len(best.merge(test)) >= 16 and one.loss_curve_[-1] < one.loss_curve_[0] / 2
    assert one.explain(best.iloc[0])["score"].sum() == pytest.approx(best["score"][0])


def test_hidden_cells_are_no_rivals_and_side_data_places_new_users():
    links, hidden = world().links, hidden_cells(world().links)
    data = {"links": links.mask(hidden)[:90], "tastes": about_users("attributes"), "tags": about_users("tags")}
    model = softmax_model().fit(data)
    flipped = softmax_model().fit(
        data | {"links": (links != hidden)[:90] * 1.0}, masks={"links": links.mask(hidden)[:90].notna()}
    )
    np.testing.assert_allclose(flipped.predict_links(), model.predict_links(), atol=1e-9)
    scores = model.predict_links()
    scores -= scores.mean(axis=1, keepdims=True)
    assert auc(links.to_numpy()[:90][hidden[:90]], scores[:90][hidden[:90]]) > 0.85
    assert auc(links[90:], scores[90:]) > 0.85


@pytest.mark.parametrize("mode", ["user", "item"])
def test_new_entities_are_folded_in_on_either_axis_apart_from_their_batch(mode):
    links = world().links if mode == "user" else world().links.T
    turn = (lambda frame: frame) if mode == "user" else (lambda frame: frame.T)
    model = softmax_model().fit(turn(links[:-10]))
    hidden = hidden_cells(links[-10:], 0.4)
    new = links[-10:].mask(hidden)
    batch, alone = (turn(model.predict_links(turn(rows), mode=mode)) for rows in (new, new[:1]))
    np.testing.assert_allclose(batch[:1], alone, atol=1e-5)
    assert auc(links[-10:].to_numpy()[hidden], batch[hidden]) > 0.8


def test_a_new_entity_of_some_facts_is_folded_in_from_both_ends():
    is_new = (facts()[["head", "tail"]] == 30).any(axis=1)
    model = softmax_model(16, model="complex", max_iter=40).fit(Table(facts()[~is_new], FACT_MODES))
    brought = facts()[is_new].query("not (head == 30 and relation == 1)")
    best = model.top_links(1, where={"relation": [1]}, X=Table(brought, FACT_MODES), mode="entity")
    assert best[["head", "tail"]].to_numpy().tolist() == [[30, 31]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_checkpoint_resumes_to_the_same_factors_and_a_warm_start_goes_on(dtype, tmp_path):
    links = scipy.sparse.csr_array(world().links.to_numpy(dtype))
    whole = softmax_model(max_iter=5).fit(links)
    softmax_model(max_iter=2).fit(links, checkpoint=tmp_path / "fit")
    resumed = softmax_model(max_iter=5).fit(links, checkpoint=tmp_path / "fit")
    assert_same_factors(resumed.factors_, whole.factors_, rtol=0)
    np.testing.assert_array_equal(load_model(tmp_path / "fit").predict_links(links[:2]), whole.predict_links(links[:2]))
    assert whole.predict_links().dtype == dtype
    assert resumed.set_params(warm_start=True, max_iter=10).fit(links).loss_ < whole.loss_


def test_it_stops_once_the_objective_only_wanders():
    assert 10 < softmax_model(max_iter=500, tol=1e-4).fit(world().links).n_iter_ < 200


def test_a_search_prefers_a_ridge_that_leaves_something():
    cells = Cells(Table(listed(world().links, ["user", "item"]), ["user", "item"]), holdout="unlisted")
    model = TensorFactorizer(4, loss="softmax", max_iter=8, tol=0, random_state=0)
    search = GridSearchCV(model, {"ridge": [1e4, 0.03]}, scoring=make_ranking_scorer("ndcg"), cv=2).fit(cells)
    assert search.best_params_ == {"ridge": 0.03} and search.best_score_ > 0.45


@pytest.mark.parametrize(
    "options, change, message",
    [
        ({"model": "tucker"}, {"X": Table(facts(), FACT_MODES)}, "takes CP and complex models"),
        ({"link_weight": 2}, {}, "`link_weight` would mean nothing"),
        ({"signed": ["user"]}, {}, "needs signed factors"),
        ({"solver": "mu"}, {}, "keeps factors non-negative"),
        ({"loss": {"tags": "softmax", "X": "logistic"}}, {"tags": about_users("tags")}, "for the target alone"),
        ({}, {"X": world().odds}, "takes no negative value"),
        ({}, {"X": Table(partitioned(listed(world().links, ["user", "item"])), ["user", "item"])}, "is distributed"),
    ],
)
def test_what_it_cannot_fit_is_refused_in_words(options, change, message):
    links = Table(listed(world().links, ["user", "item"]), ["user", "item"])
    data = {"X": links, "traits": Attributes(world().traits, "item")} | change
    with pytest.raises(ValueError, match=message):
        softmax_model(**options).fit({name: data[name] for name in data if name != "traits" or not options})
