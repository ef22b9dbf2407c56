import copy

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from sklearn_gctf import CoupledTensorFactorizer, Table, TensorFactorizer
from tests.cases import MODELS, as_frame, make_case, noise_graph, paper_fit


@pytest.fixture
def fitted(data):
    return CoupledTensorFactorizer(3, modes=data.modes, random_state=0).fit(data.datasets)


@pytest.mark.parametrize("options", [{}, {"model": "tucker", "p": 0}, {"prior": 0, "p": {"visits": 0}}])
def test_a_row_folded_in_alone_equals_that_row_in_a_batch(data, options):
    fitted = CoupledTensorFactorizer(3, modes=data.modes, max_iter=30, random_state=0, **options).fit(data.datasets)
    links, visits = data.datasets["links"][:6].copy(), data.datasets["visits"][:6].copy()
    links[1], links[2, :9], links[3], visits[3], links[4] = np.nan, np.nan, np.nan, np.nan, 0
    visits[5] *= 1000
    batch = fitted.transform({"links": links, "visits": visits})
    alone = [fitted.transform({"links": links[[n]], "visits": visits[[n]]})[0] for n in range(6)]
    np.testing.assert_allclose(alone, batch, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(batch[3], fitted.factors_["user"].mean(axis=0))


def test_folding_in_the_training_rows_finds_their_factors_and_changes_nothing(data, fitted):
    before = copy.deepcopy(fitted.factors_)
    np.testing.assert_allclose(fitted.transform(data.datasets), before["user"], atol=0.02 * before["user"].max())
    np.testing.assert_equal(fitted.factors_, before)


def test_side_data_alone_gives_cold_start(data):
    links, visits, features = data.datasets.values()
    old = {"links": links[:20], "visits": visits[:20], "features": features}
    fitted = CoupledTensorFactorizer(3, modes=data.modes, random_state=0).fit(old)
    scores = fitted.predict_links({"visits": visits[20:]})
    average = np.broadcast_to(fitted.predict_links().mean(axis=0), scores.shape)
    assert roc_auc_score(links[20:].ravel(), scores.ravel()) > roc_auc_score(links[20:].ravel(), average.ravel()) + 0.05


def test_any_mode_can_be_folded_in(data, fitted):
    new = {"links": data.datasets["links"][:, :3], "features": data.datasets["features"][:3]}
    rows = fitted.transform(new, mode="location")
    np.testing.assert_allclose(rows, fitted.factors_["location"][:3], atol=0.02 * rows.max())
    assert fitted.predict_links({"features": new["features"]}, mode="location").shape == (30, 3, 4)
    assert fitted.predict_links({"features": np.ones((20, 2))}, mode="feature", dataset="features").shape == (20, 2)
    with pytest.raises(ValueError, match="`mode=`"):
        fitted.transform({"features": new["features"]})


def test_inverse_transform_predict_and_cells_agree(data, fitted):
    scores = fitted.predict_links(data.datasets)
    np.testing.assert_allclose(fitted.inverse_transform(fitted.transform(data.datasets)), scores)
    np.testing.assert_array_equal(fitted.predict(data.datasets), scores)
    at = data.cells.indices
    np.testing.assert_allclose(fitted.predict_links(data.datasets, cells=at), scores[tuple(at.T)])
    np.testing.assert_allclose(fitted.predict(data.cells), fitted.predict_links()[tuple(at.T)])


def test_fit_transform_passes_masks_to_both_steps(data):
    x = data.datasets["links"]
    mask = np.random.default_rng(0).random(x.shape) < 0.5
    estimator = TensorFactorizer(2, max_iter=5, random_state=0)
    np.testing.assert_array_equal(
        estimator.fit_transform(x + 9 * ~mask, masks=mask), estimator.fit_transform(np.where(mask, x, np.nan))
    )


def test_a_repeated_factor_keeps_its_fitted_rows_on_the_other_axis():
    fitted = paper_fit(MODELS["repeated"], *make_case(MODELS["repeated"]))
    rows = np.array([[1.0, 0.2], [0.3, 2.0]])
    x = np.einsum("ip,kpq,hq->ihk", rows, fitted.factors_["R"], fitted.factors_["A"])
    np.testing.assert_allclose(fitted.set_params(max_iter=5000).predict_links(x), x, rtol=0.01)


def test_a_known_factor_needs_its_new_rows():
    datasets, start, rank = make_case(MODELS["known"])
    fitted = paper_fit(MODELS["known"], datasets, start, rank)
    new = {name: x[:2] for name, x in datasets.items()}
    expected = np.einsum(
        "ij,ir,jr,kr->ijk", new["V"], fitted.transform(new), fitted.factors_["B"], fitted.factors_["C"]
    )
    np.testing.assert_allclose(fitted.predict_links(new), expected)
    with pytest.raises(ValueError, match='needs the known factor "V"'):
        fitted.transform({"X": new["X"]})


@pytest.mark.parametrize("first, second", [(np.float32, np.float64), (np.float64, np.float32)])
def test_fit_and_transform_may_differ_in_dtype(data, first, second):
    x = data.datasets["visits"]
    fitted = TensorFactorizer(2, random_state=0).fit(x.astype(first))
    rows = fitted.transform(x.astype(second))
    assert rows.dtype == second
    np.testing.assert_allclose(rows, fitted.transform(x.astype(first)), atol=1e-3)


@pytest.mark.parametrize("cells", [[[0, 0, -1]], [[30, 0, 0]], [[0, 0]], [[0.5, 0, 0]], np.nonzero(np.ones((1, 1, 3)))])
def test_cells_outside_the_box_are_refused(fitted, cells):
    with pytest.raises(ValueError, match="`cells`"):
        fitted.predict_links(cells=cells)


@pytest.mark.parametrize("axes", [["user", "item"], ["item", "user"]])
@pytest.mark.parametrize(
    "flags, expected",
    [({"x": 1, "y": 0, "z": 0}, 6), ({"x": 1, "y": 1, "z": 0, "w": 0}, 3), ({"x": 1, "z": 0}, 3), ({"x": 1}, 2)],
)
def test_a_mask_covers_the_labels_that_the_new_table_lacks(flags, expected, axes):
    old = pd.DataFrame({"user": list("aaabbb"), "item": list("xyzxyz"), "n": [4, 4, 4, 8, 8, 8]})
    fitted = TensorFactorizer(1, prior=0).fit(Table(old, ["user", "item"], "n", "zero"))
    new = Table(pd.DataFrame({"user": ["c"], "item": ["x"], "n": [6]}), axes, "n", "zero")
    row = pd.Series(flags).rename_axis("item")
    for mask in (row, row.to_frame("c").rename_axis(columns="user")):
        np.testing.assert_allclose(fitted.predict_links(new, masks=mask), [[expected] * 3], rtol=1e-4)


def test_a_new_entity_is_scored_from_a_known_factor_alone(data):
    equation = "links[user, location, activity] = A[user, r] * features[location, f] * W[f, r] * C[activity, r]"
    links, _, features = data.datasets.values()
    fitted = CoupledTensorFactorizer(2, model=equation, max_iter=5).fit({"links": links, "features": features})
    for new in ({"features": features[:3]}, {"features": features[:3], "links": links[:, :3]}):
        np.testing.assert_allclose(fitted.predict_links(new, mode="location"), fitted.predict_links()[:, :3])
    assert len(fitted.top_links(2, per="location", X={"features": features[:3]}, mode="location")) == 6
    with pytest.raises(ValueError, match="no rows.*`predict_links`"):
        fitted.transform({"features": features[:3]}, mode="location")


FACT = {"i": "entity", "h": "entity", "k": "relation"}


@pytest.fixture(scope="module")
def knowledge():
    """A fitted graph, and the exact facts of two new entities, 7 and 8, with the fitted ones."""
    datasets, start, rank = make_case(MODELS["repeated"])
    table = Table(as_frame(datasets["X"], "ihk"), FACT, "value", "zero")
    fitted = paper_fit(MODELS["repeated"], {"X": table}, start, rank).set_params(max_iter=3000)
    rows = np.vstack([fitted.factors_["A"], [[1.0, 0.2], [0.3, 2.0]]])
    facts = as_frame(np.einsum("ip,kpq,hq->ihk", rows, fitted.factors_["R"], rows), "ihk")
    return fitted, rows[7:], facts[(facts["i"] > 6) != (facts["h"] > 6)]


@pytest.mark.parametrize("options", [{}, {"mode": "entity"}, {"mode": "h"}, {"unknown": "average"}])
def test_a_new_entity_may_be_a_head_in_some_facts_and_a_tail_in_others(knowledge, options):
    fitted, rows, facts = knowledge
    np.testing.assert_allclose(fitted.transform(Table(facts, FACT, "value", "zero"), **options), rows, rtol=0.02)
    scores = fitted.predict_links(Table(facts, FACT, "value", "zero"), cells=facts, **options)
    np.testing.assert_allclose(scores, facts["value"], rtol=0.02)


def test_both_sides_of_a_new_entity_count_and_its_batch_does_not(knowledge):
    fitted, _, facts = knowledge
    facts = facts.assign(value=facts["value"] * np.where(facts["h"] > 6, 3, 1))
    facts = facts[facts["i"] != 8]

    def rows(frame):
        return fitted.transform(Table(frame, FACT, "value", "zero"), mode="entity")

    alone = [rows(facts[(facts["i"] == new) | (facts["h"] == new)])[0] for new in (7, 8)]
    np.testing.assert_allclose(rows(facts), alone, rtol=1e-8)
    assert alone[0].sum() > 1.5 * rows(facts[facts["i"] == 7]).sum()
    with pytest.warns(UserWarning, match=r"join new entities to one another, such as \(7, 8, 0\)"):
        np.testing.assert_allclose(rows(pd.concat([facts, facts[:1].assign(i=7, h=8, k=0)])), alone, rtol=1e-8)
    with pytest.raises(ValueError, match="never saw: 99"):
        fitted.transform(Table(facts[:1].assign(i=7, h=99), FACT, "value", "zero"))


def test_a_new_node_of_an_undirected_graph_is_folded_in_from_either_end():
    ends = {"a": "n", "b": "n"}
    fitted = TensorFactorizer(2, random_state=0).fit(Table(as_frame(noise_graph(8, 0.5), "ab"), ends))
    edges = pd.DataFrame({"a": [99, 2], "b": [1, 99]})
    for new in (Table(edges, ends, symmetric=True), Table(edges, ends)):
        found = fitted.top_links(9, X=new, known=pd.DataFrame({"a": [3], "b": [99]}))
        assert set(found["a"]) == {99} and set(found["b"]) == {0, 4, 5, 6, 7}
