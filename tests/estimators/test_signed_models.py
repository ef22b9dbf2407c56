"""Signed models with everything else that the estimators do."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import tensorly
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_gctf import (
    Attributes,
    Cells,
    CoupledTensorFactorizer,
    LinkCalibrator,
    Similarity,
    SliceKFold,
    Table,
    TensorFactorizer,
    link_auc_scorer,
    load_model,
    neg_rmse_scorer,
    plot,
    rank_links,
    save_model,
)
from sklearn_gctf.data import known
from sklearn_gctf.losses import SignedLoss, named_losses
from sklearn_gctf.losses.logistic import Logistic
from tests.cases import as_frame, described_links, huge_sparse, noise_graph, run_python, with_descriptions

LINKS, DRUGS, TARGETS = described_links()
OLD, NEW = (slice(45), slice(30)), (slice(45, None), slice(30, None))
FITTED_DATA = with_descriptions(LINKS.iloc[OLD], DRUGS[:45], TARGETS.iloc[:30, :30])
NEW_SIDES = {"chemistry": Attributes(DRUGS[45:], "drug"), "sequence": Similarity(TARGETS.iloc[30:, :30], "target")}


def logistic(rank=3, **options):
    return CoupledTensorFactorizer(rank, **{"loss": "logistic", "random_state": 0, **options})


@pytest.fixture(scope="module")
def fitted():
    return logistic().fit(FITTED_DATA)


def auc(links, scores):
    return roc_auc_score(np.ravel(links), np.ravel(scores))


def test_a_signed_preset_prints_its_biases_and_built_rows_and_parses_again(fitted):
    assert str(fitted.model_) == (
        "binds[drug, target] ="
        " (drug[drug, r] + chemistry[drug, chemistry_column] * chemistry_weights[chemistry_column, r])"
        " * (target[target, r] + sequence[target, sequence_column] * sequence_weights[sequence_column, r])"
        " + drug_bias[drug] + chemistry[drug, chemistry_column] * chemistry_bias[chemistry_column]"
        " + target_bias[target] + sequence[target, sequence_column] * sequence_bias[sequence_column] + intercept[]"
    )
    np.testing.assert_allclose(
        logistic(model=str(fitted.model_)).fit(FITTED_DATA).predict_links(), fitted.predict_links()
    )


@pytest.mark.parametrize("model", ["cp", "tucker", "complex"])
def test_every_preset_couples_side_data_and_names_no_factor_as_a_dataset(model, data):
    datasets = {"links": data.datasets["links"], "place": data.datasets["visits"] - 1}
    modes = {"links": data.modes["links"], "place": ("user", "place")}
    found = logistic(2, model=model, modes=modes, max_iter=15, init="random").fit(datasets)
    assert (
        found.predict_links(dataset="place").min() < 0 < found.predict_links().min() <= found.predict_links().max() < 1
    )
    assert clone(found).set_params(model=str(found.model_)).fit(datasets).loss_ == pytest.approx(found.loss_)


def test_new_entities_are_ranked_from_their_descriptions_alone_on_either_mode_and_both(fitted):
    assert auc(LINKS.iloc[45:, :30], fitted.predict_links({"chemistry": NEW_SIDES["chemistry"]})) > 0.9
    assert auc(LINKS.iloc[:45, 30:], fitted.predict_links(NEW_SIDES["sequence"])) > 0.9
    both = fitted.predict_links(NEW_SIDES, mode=["drug", "target"])
    assert auc(LINKS.iloc[NEW], both) > 0.9
    cells = LINKS.stack().index.to_frame(index=False)
    everything = fitted.predict_links(NEW_SIDES, mode=["drug", "target"], cells=cells).reshape(LINKS.shape)
    np.testing.assert_allclose(everything[NEW], both)
    np.testing.assert_allclose(everything[OLD], fitted.predict_links())
    np.testing.assert_allclose(everything[45:, :30], fitted.predict_links(NEW_SIDES, mode=["drug"]))
    top = fitted.top_links(1, per="drug", X=NEW_SIDES, mode=["drug", "target"])
    assert top["target"].tolist() == LINKS.columns[30:][both.argmax(axis=1)].tolist()
    with pytest.raises(ValueError, match="rows of one mode"):
        fitted.transform(NEW_SIDES, mode=["drug", "target"])


def test_on_several_modes_each_new_entity_uses_its_links_to_fitted_ones(fitted):
    links = LINKS.copy()
    links.iloc[OLD] = np.nan
    with pytest.warns(UserWarning, match="join new entities to one another"):
        view = {"X": {"binds": links, **NEW_SIDES}, "mode": ["drug", "target"]}
        both, top = fitted.predict_links(**view), fitted.top_links(999, **view)
    drugs = fitted.transform({"binds": LINKS.iloc[45:, :30], **NEW_SIDES})
    targets = fitted.transform({"binds": LINKS.iloc[:45, 30:], **NEW_SIDES}, mode="target")
    odds = drugs[:, :3] @ targets[:, :3].T + drugs[:, 3:] + targets[:, 3] + fitted.factors_["intercept"]
    np.testing.assert_allclose(both, expit(odds), atol=1e-7)
    assert len(top) == (LINKS.iloc[NEW] == 0).sum().sum()


@pytest.mark.parametrize("small", [0, 10**6])
def test_a_known_factor_of_cells_serves_new_entities_on_both_its_modes(small, monkeypatch):
    monkeypatch.setattr(known, "_SMALL", small)
    visits = LINKS * (np.random.default_rng(0).random(LINKS.shape) < 0.3)

    def table(frame):
        return Table(frame.stack().rename("n").reset_index(), ["drug", "target"], "n", "zero")

    model = "binds[drug, target] = visits[drug, target] * w[] + a[drug] + b[target]"
    found = logistic(model=model).fit({"binds": LINKS.iloc[OLD], "visits": table(visits.iloc[OLD])})
    a, b, w = (found.factors_[name] for name in "abw")
    odds = w * visits.to_numpy() + np.append(a, [a.mean()] * 15)[:, None] + np.append(b, [b.mean()] * 10)
    new = {"X": {"visits": table(visits)}, "mode": ["drug", "target"]}
    np.testing.assert_allclose(found.predict_links(**new), expit(odds)[NEW])
    np.testing.assert_allclose(found.predict_links(**new, cells=LINKS.stack().index.to_frame()), expit(odds).ravel())
    np.testing.assert_allclose(
        found.top_links(1, over="target")["score"], expit(odds)[OLD].sum(axis=1)[(LINKS.iloc[OLD] == 0).all(axis=1)][:1]
    )
    np.testing.assert_allclose(
        found.top_links(5, exclude_known=False)["score"], np.sort(expit(odds)[OLD].ravel())[:-6:-1]
    )
    unseen = found.predict_links(cells={"drug": ["?"], "target": ["t003"]}, unknown="average")
    np.testing.assert_allclose(unseen, expit(odds[:45, 3].mean()))


@pytest.mark.parametrize("options", [{}, {"loss": "squared"}, {"model": "complex"}, {"signed": ["target"]}])
def test_a_folded_in_row_is_the_fitted_one_whatever_its_batch(options):
    found = logistic(tol=1e-12, max_iter=2000, **options).fit(FITTED_DATA)
    np.testing.assert_allclose(found.predict_links(FITTED_DATA), found.predict_links(), atol=2e-3)
    rows = found.transform(FITTED_DATA)
    np.testing.assert_allclose(found.inverse_transform(rows), found.predict_links(FITTED_DATA))
    np.testing.assert_allclose(found.transform({"binds": LINKS.iloc[3:5, :30]}), rows[3:5], atol=1e-7)
    assert rows.shape[1] == len(found.get_feature_names_out()) == found.top_entities(k=1).shape[0]


def test_ranking_sees_negative_scores_and_those_whose_probabilities_tie():
    x = np.array([[0, 0, 0, 0, 0, 1.0]])
    found = TensorFactorizer(model="X[i, j] = a[i] + b[j]", loss="logistic", max_iter=0)
    found.set_params(init={"a": [0], "b": [50, -900, 60, -800, -3, 70]}).fit(x)
    top = found.top_links(9)
    assert top["j"].tolist() == [2, 0, 4, 3, 1] and top["score"].tolist() == [1, 1, expit(-3), 0, 0]
    assert rank_links(found, np.array([[0, 1], [0, 0]]), along=1).tolist() == [5, 2]


def test_over_sums_probabilities(data):
    found = logistic(modes=data.modes["links"], max_iter=20).fit(data.datasets["links"])
    summed = found.predict_links()[:, :, [1, 3]].sum(axis=2)
    top = found.top_links(2, per="user", over={"activity": [1, 3]}, exclude_known=False)
    np.testing.assert_allclose(top["score"], -np.sort(-summed)[:, :2].ravel())
    is_known = data.datasets["links"][0].any(axis=1)
    j = int(np.argmin(is_known))
    rank = rank_links(found, np.array([[0, j]]), along="location", over={"activity": [1, 3]})
    assert rank == 1 + (summed[0, ~is_known] > summed[0, j]).sum()
    np.testing.assert_allclose(expit(tensorly.cp_to_tensor(found.to_tensorly())), found.predict_links())


def test_an_explanation_adds_up_to_the_log_odds_in_the_users_names(fitted):
    drug = int(DRUGS["size"][:45].abs().argmax())
    parts = fitted.explain({"drug": DRUGS.index[drug], "target": "t001"})
    assert parts["score"].sum() == pytest.approx(logit(fitted.predict_links()[drug, 1]))
    assert parts["share"].abs().sum() == pytest.approx(1) and parts["score"].is_monotonic_decreasing
    assert set(parts["attribute"].dropna()) == {"size", "family", "idle"}
    assert set(parts["dataset"].dropna()) == {"chemistry", "sequence", "chemistry, sequence"}
    assert parts["attribute"][parts["score"].abs().idxmax()] == "size" and "intercept[]" in set(parts["term"])


def test_complex_learns_directed_links_and_equals_complex_arithmetic():
    x = np.stack([np.triu(np.ones((12, 12)), 1), noise_graph(12, 0.3)], axis=1)
    facts = Table(
        as_frame(x, ["head", "relation", "tail"]), {"head": "entity", "relation": "relation", "tail": "entity"}
    )
    found = logistic(4, model="complex", ridge=0.1).fit(facts)
    z = found.factors_
    entity, relation = z["entity_real"] + 1j * z["entity_imag"], z["relation_real"] + 1j * z["relation_imag"]
    biases = z["head_bias"][:, None, None] + z["relation_bias"][:, None] + z["tail_bias"] + z["intercept"]
    odds = np.einsum("hr,kr,tr->hkt", entity, relation, entity.conj()).real + biases
    np.testing.assert_allclose(found.predict_links(), expit(odds))
    assert auc(x, odds) > 0.99
    assert found.state_.view().scores.whole.operands[0].shape == (12, 2, 4 + 3)  # each entity's row is held once
    graph = logistic(2, model="complex", modes=("node", "node"), ridge=0.1).fit(x[:, 0])
    assert auc(x[:, 0], graph.predict_links()) > 0.99
    new = Table(pd.DataFrame({"head": [99, 0], "relation": [0, 0], "tail": [11, 99]}), facts.modes)
    assert found.predict_links(new, mode="entity", cells=new.frame).min() > found.predict_links()[:, 0].min()
    assert found.predict_links(new, mode=["head", "tail"]).shape == (1, 2, 1)


def test_an_undirected_graph_with_attributes_stays_undirected():
    words = np.random.default_rng(0).normal(size=(30, 3))
    found = logistic(modes={"X": ("node", "node")}).fit({"X": noise_graph(30, 0.2), "words": Attributes(words, "node")})
    np.testing.assert_allclose(found.predict_links(), found.predict_links().T)
    assert found.model_.equations[0].is_symmetric(0, 1)
    assert found.predict_links({"words": Attributes(words[:2], "node")}, mode=[0, 1]).shape == (2, 2)


def test_searches_pipelines_and_the_calibrator():
    datasets = with_descriptions(LINKS, DRUGS, TARGETS)
    grid = {"loss": ["logistic", "squared"], "rank": [1, 3], "ridge": ["auto", {"drug": 9}]}
    search = GridSearchCV(logistic(max_iter=25), grid, cv=2, error_score="raise").fit(Cells(datasets))
    assert search.best_params_["rank"] == 3 and search.best_score_ > 0.9
    assert cross_val_score(logistic(), Cells(datasets), cv=SliceKFold(2, "target")).min() > 0.88
    pipeline = make_pipeline(logistic(output="cells", max_iter=25), LogisticRegression())
    cells = Cells(datasets)
    assert link_auc_scorer(pipeline.fit(cells[:1500], cells[:1500].y), cells[1500:]) > 0.5
    assert pipeline[0].get_feature_names_out()[[0, -1]].tolist() == ["drug_0", "target_3"]
    calibrated = LinkCalibrator(logistic(loss="squared", max_iter=9), cv=2).fit(cells)
    assert link_auc_scorer(calibrated, cells) > 0.9 and search.score(datasets) > 0.9
    ratings = Cells(np.outer(np.arange(-9, 9), np.arange(-6.0, 6)) - 3)
    assert cross_val_score(logistic(2, loss="squared"), ratings, cv=4, scoring=neg_rmse_scorer).min() > -1


def test_noise_ranks_as_chance_with_descriptions_and_held_out_values_are_never_read():
    noise = LINKS.copy()
    noise[:] = np.random.default_rng(0).permutation(LINKS.to_numpy().ravel()).reshape(LINKS.shape)
    assert abs(cross_val_score(logistic(), Cells(with_descriptions(noise, DRUGS, TARGETS)), cv=3).mean() - 0.5) < 0.04
    mask = np.random.default_rng(1).random(LINKS.shape) < 0.7
    for loss in ("logistic", "squared"):
        fits = [logistic(loss=loss, max_iter=5).fit(x, masks=mask) for x in (LINKS, LINKS.where(mask, -7))]
        np.testing.assert_array_equal(*(own.predict_links() for own in fits))


def test_a_warm_start_keeps_its_encodings_and_takes_new_entities(fitted):
    warm = pickle.loads(pickle.dumps(fitted)).set_params(warm_start=True)
    assert warm.fit(FITTED_DATA).n_iter_ < 10 < fitted.n_iter_
    assert auc(LINKS, warm.fit(with_descriptions(LINKS, DRUGS, TARGETS)).predict_links()) > 0.93
    assert warm.factors_["sequence_weights"].shape == fitted.factors_["sequence_weights"].shape
    plain = TensorFactorizer(2, model="X[i, j] = A[i, r] * B[j, r]", loss="squared", warm_start=True).fit(LINKS)
    with pytest.raises(ValueError, match="warm_start=False"):
        plain.set_params(loss=None).fit(LINKS)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_saved_model_scores_and_folds_in_alike(dtype, tmp_path, monkeypatch):
    monkeypatch.setattr(known, "_SMALL", 0)
    tags = Attributes(DRUGS.assign(tags=[f"a{n % 20}|b{n % 19}" for n in range(60)])[["tags"]], "drug")
    found = logistic(model="complex", max_iter=9).fit(
        {**FITTED_DATA, "binds": LINKS.iloc[OLD].astype(dtype), "tags": tags}
    )
    save_model(found, tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert (
        loaded.model_ == found.model_ and loaded.predict_links().dtype == found.predict_links(NEW_SIDES).dtype == dtype
    )
    np.testing.assert_array_equal(loaded.predict_links(), found.predict_links())
    np.testing.assert_array_equal(*(own.predict_links(NEW_SIDES, mode=[0, 1]) for own in (loaded, found)))
    pd.testing.assert_frame_equal(loaded.explain(("d001", "t002")), found.explain(("d001", "t002")))


def test_the_plots_draw_a_signed_model(fitted):
    assert plot.loadings(fitted, "target").images[0].get_clim() == (-1, 1)
    assert any("intercept" in text.get_text() for text in plot.coupling_graph(fitted).texts)
    predicted, observed = plot.reliability(fitted, Cells(FITTED_DATA), n_bins=4).lines[-1].get_data()
    np.testing.assert_allclose(predicted, observed, atol=0.12)


def test_sparse_known_factors_stay_sparse():
    n = 200_000
    x, tags = huge_sparse((n, n), 3000), huge_sparse((n, n), 5000, seed=1)
    model = "X[i, j] = (A[i, r] + tags[i, g] * W[g, r]) * B[j, r] + seen[i, j] * w[]"
    for options in ({"p": 1}, {"p": 0, "signed": True, "ridge": 1}):
        found = CoupledTensorFactorizer(1, model=model, max_iter=9, random_state=0, **options).fit(
            {"X": x, "tags": tags, "seen": x}
        )
        i, j = x.row[0], x.col[0]
        assert found.top_links(1, where={"i": [i]}, exclude_known=False)["j"][0] == j
        assert found.explain((i, j))["term"][0] == "seen[i, j] * w[]" and len(found.component_shares()) == 3


def test_a_sparse_known_factor_in_a_product_changes_no_result(monkeypatch):
    visits = scipy.sparse.random_array((20, 15), density=0.4, rng=0)
    datasets = {"X": visits.toarray()[:, :, None] * np.arange(1, 4), "V": visits}
    estimator = CoupledTensorFactorizer(
        2, model="X[i, j, k] = V[i, j] * A[i, r] * C[k, r]", solver="vb", max_iter=5, random_state=0
    )

    def results():
        found = estimator.fit(datasets)
        parts = found.explain((visits.row[0], visits.col[0], 1)), found.component_shares(), found.top_links(3, over="k")
        return [*found.predict_links(return_std=True), found.transform(datasets), *(own["score"] for own in parts)]

    expected = results()
    monkeypatch.setattr(known, "_SMALL", 0)
    monkeypatch.setattr(known, "_DENSE", 2)
    for actual, own in zip(results(), expected, strict=True):
        np.testing.assert_allclose(actual, own, rtol=1e-6)


def test_a_loss_is_one_class(monkeypatch):
    class Doubled(Logistic):
        name = "doubled"
        value, gradient, curvature = (
            f"(one + one) * ({text})" for text in (Logistic.value, Logistic.gradient, Logistic.curvature)
        )

    # Subclasses inherit this, and `isinstance` would believe it of them.
    monkeypatch.setattr(
        SignedLoss, "__subclasses__", classmethod(lambda cls: [Logistic, Doubled] * (cls is SignedLoss))
    )
    doubled, plain = (
        logistic(loss=loss, ridge=ridge, tol=1e-9).fit(LINKS) for loss, ridge in [("doubled", 4), ("logistic", 2)]
    )
    assert doubled.loss_ == pytest.approx(2 * plain.loss_)


@pytest.mark.slow
@pytest.mark.long
def test_it_all_runs_without_a_compiler(tmp_path):
    code = """
        import sys, numpy as np
        from sklearn_gctf import TensorFactorizer, rank_links
        x = np.random.default_rng(0).random((9, 7)) < 0.4
        for options in [{"p": 0}, {"solver": "vb"}, {"loss": "logistic"}]:
            fitted = TensorFactorizer(2, max_iter=3, random_state=0, **options).fit(x)
            print(fitted.loss_, fitted.top_links(1)["score"][0], rank_links(fitted, np.array([[0, 0]]), along=1)[0])
    """
    interpreted = run_python(code, SKLEARN_GCTF_KERNELS="interpreted", SKLEARN_GCTF_CACHE=str(tmp_path))
    assert not list(tmp_path.iterdir())
    assert list(map(float, interpreted.split())) == pytest.approx(list(map(float, run_python(code).split())))


@pytest.mark.parametrize(
    "options, X, message",
    [
        ({"signed": True, "loss": None}, LINKS, 'loss="logistic" for links, or p=0'),
        ({"model": "complex", "loss": None}, LINKS, 'loss="logistic" for links, or p=0'),
        ({"signed": False}, LINKS, "needs a signed factor"),
        ({"signed": ["drugg"]}, LINKS, 'Did you mean "drug"'),
        ({"signed": "drug"}, LINKS, "`signed` must be"),
        ({"ridge": {"drugg": 1}}, LINKS, '`ridge` names "drugg"'),
        ({"loss": "logit"}, LINKS, '`loss` must be None, "logistic"'),
        ({"loss": {"Y": "logistic"}}, LINKS, '`loss` names "Y"'),
        ({"solver": "mu"}, LINKS, "keeps factors non-negative"),
        ({"solver": "vb"}, LINKS, "keeps factors non-negative"),
        ({}, 2 * LINKS, r'from 0 to 1.*"X" has .* 2.0 at \(.d0'),
        ({}, LINKS - 1, "from 0 to 1"),
        ({"loss": None, "p": 0}, LINKS - 1, "Negative values in data.*signed=True"),
        ({"loss": None, "model": "X[i, j] = a[i] - b[j]"}, LINKS, "subtracts a term"),
        ({"loss": None, "model": "X[i, j] = a[i] + b[j]", "solver": "vb"}, LINKS, "has a sum"),
        ({"loss": None, "model": "X[i, j] = V[i, j] * c[]"}, {"X": LINKS, "V": -LINKS}, 'Negative values in data: "V"'),
        ({"loss": None}, FITTED_DATA, "signed=True.*LinkPredictor"),
        ({"p": {"Y": 1}}, {"X": LINKS, "Y": LINKS}, '"Y" uses the signed factor'),
        ({"target": "chemistry"}, FITTED_DATA, "cannot be the target"),
        ({}, {"X": LINKS, "Y": Attributes(DRUGS, "drugs")}, 'Did you mean "drug"'),
        ({"model": "binds[i, j] = a[i] + b[j]\nchemistry[i] = a[i]"}, FITTED_DATA, "has no equation"),
    ],
)
def test_what_has_no_meaning_is_refused_in_words(options, X, message):
    with pytest.raises(ValueError, match=message):
        logistic(**options).fit(X)


@pytest.mark.parametrize("model", ["cp", *(pytest.param(own, marks=pytest.mark.long) for own in ("tucker", "complex"))])
@pytest.mark.parametrize(
    "x", [np.zeros((3, 2)), np.ones((1, 1)), np.eye(3)[:1], np.full((2, 3), 0.25), np.eye(4)[:, :, None]]
)
@pytest.mark.slow
def test_degenerate_data_is_fitted(x, model, recwarn):
    for loss in named_losses():
        if (loss, model) == ("softmax", "tucker"):
            continue  # which is refused
        found = TensorFactorizer(3, model=model, loss=loss, ridge=0.01, random_state=0).fit(x)
        scores = [found.predict_links(), found.predict_links(x)]
        if loss != "softmax":  # whose scores have no level
            np.testing.assert_allclose(scores, [x, x], atol=0.05)
        assert np.isfinite(scores).all()
        assert np.isfinite(found.set_params(ridge="auto").fit(x).predict_links()).all()
    assert any("Every observed cell" in str(warning.message) for warning in recwarn) == (x == 1).all()
