"""Each role of side data, on planted data: it helps, it helps alike whenever it arrives, and noise does no harm."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import (
    Attributes,
    CoupledTensorFactorizer,
    LinkPredictor,
    Table,
    link_average_precision_scorer,
    rank_links,
)
from sklearn_gctf.datasets import make_coupled_links
from tests.selection.planted import (
    N_FITTED_ITEMS,
    N_FITTED_USERS,
    ROLES,
    about_users,
    auc,
    figure,
    hidden_cells,
    listed,
    long,
    quick,
    world,
)

pytestmark = pytest.mark.compiled
OLD, NEW = slice(N_FITTED_USERS), slice(N_FITTED_USERS, None)


def every_cell(frame):
    return long(frame).drop(columns="value")


@pytest.mark.parametrize("role", ROLES)
def test_a_side_dataset_places_new_entities_alike_whenever_it_arrives(role):
    links = world().links
    together = quick().fit({"links": links[OLD], "side": about_users(role)})
    with_fit = auc(links[NEW], together.predict_links(cells=every_cell(links[NEW])))
    apart = quick().fit({"links": links[OLD], "side": about_users(role, OLD, OLD)})
    scores = apart.predict_links({"side": about_users(role, NEW, OLD)}, cells=every_cell(links[NEW]), mode="user")
    assert with_fit > 0.8 and auc(links[NEW], scores) == pytest.approx(with_fit, abs=0.015)
    assert figure(together, "new", "LinkPredictor").value > 0.15 + figure(together, "new", "without side").value
    assert "side" in set(together.explain({"user": "u100", "item": "i03"})["dataset"])


def test_new_entities_of_two_modes_meet():
    w, old, new = world(), slice(N_FITTED_ITEMS), slice(N_FITTED_ITEMS, None)
    links, truth = w.links.iloc[OLD, old], w.links.iloc[NEW, new]
    together = quick().fit({"links": links, "tags": about_users("tags"), "traits": Attributes(w.traits, "item")})
    apart = quick().fit({"links": links, "tags": about_users("tags", OLD), "traits": Attributes(w.traits[old], "item")})
    X = {"tags": about_users("tags", NEW), "traits": Attributes(w.traits[new], "item")}
    scores = apart.predict_links(X, mode=["user", "item"])
    assert (
        0.75
        < auc(truth, scores)
        == pytest.approx(auc(truth, together.predict_links(cells=every_cell(truth))), abs=0.015)
    )
    mixed = apart.predict_links(X, mode=["user", "item"], cells=every_cell(w.links)).reshape(w.links.shape)
    np.testing.assert_allclose(mixed[NEW, new], scores, atol=1e-6)
    np.testing.assert_allclose(mixed[OLD, old], apart.predict_links(), atol=1e-6)
    np.testing.assert_allclose(mixed[OLD, new], apart.predict_links({"traits": X["traits"]}, mode="item"), atol=1e-6)


@pytest.fixture(scope="module")
def outings():
    """What people do at a place is the place's affair, and they do it only if they go there."""
    random = np.random.default_rng(0)
    visits, offers = random.poisson(0.3, (60, 20)).astype(float), random.random((20, 4)) < 0.4
    links = ((visits > 0)[:, :, None] & offers).astype(float)
    modes = {"links": ("user", "place", "activity"), "visits": ("user", "place"), "kinds": ("activity",)}
    data = {"links": links[:45], "visits": visits[:45], "kinds": np.arange(4.0)}
    return links, visits, quick(modes=modes).fit(data, masks={"links": random.random((45, 20, 4)) < 0.7})


def test_a_table_on_two_modes_is_a_term(outings):
    links, visits, model = outings
    assert auc(links[45:], model.predict_links({"visits": visits[45:]})) > 0.99
    whole, without = (figure(model, "known", name, "average precision") for name in ("LinkPredictor", "without visits"))
    assert whole.value > 0.15 + without.value
    assert model.explain(np.argwhere(links)[0])["dataset"][0] == "visits"


def test_a_term_of_zeros_stands_in_for_one_that_new_entities_lack(outings):
    links, visits, model = outings
    given = model.predict_links({"links": links[45:], "visits": 0 * visits[45:]})
    np.testing.assert_allclose(model.predict_links({"links": links[45:]}), given, atol=0.02)


def test_a_term_meets_new_entities_of_two_modes(outings):
    _, visits, model = outings
    scores = model.predict_links({"visits": visits[45:], "kinds": np.array([0.5, 9])}, mode=["user", "activity"])
    assert scores.shape == (15, 20, 2) and auc(np.repeat(visits[45:, :, None] > 0, 2, 2), scores) > 0.85


def test_a_table_with_more_axes_is_coupled_and_so_is_one_that_another_joins():
    w, random = world(), np.random.default_rng(0)
    moods = np.einsum("ur,ar,br->uab", w.tastes, random.normal(size=(6, 4)), random.normal(size=(5, 4)))
    data = {"links": w.links.to_numpy()[OLD], "moods": moods[OLD], "days": random.normal(size=(5, 3))}
    modes = {"links": ("user", "item"), "moods": ("user", "hour", "day"), "days": ("day", "weather")}
    model = quick(modes=modes).fit(data)
    assert auc(w.links[NEW], model.predict_links({"moods": moods[NEW]})) > 0.8
    assert any(own.model_.datasets == ("links", "moods", "days") for _, own in model.members_)
    assert figure(model, "new", "without moods").value < 0.65


def test_who_rated_what_is_rebuilt_for_a_new_user():
    w = world()
    rated = (w.odds + np.random.default_rng(0).logistic(size=w.odds.shape)) > -0.5
    table = lambda frame: Table(long(frame).dropna(), ["user", "item"], "value", "missing")  # noqa: E731
    model = quick().fit(table(w.ratings.where(rated)[OLD]))
    assert any("X_of_user" in own.model_.known for _, own in model.members_)
    # Every given rating is the same, so only which items were rated tells the users apart.
    scores = model.predict_links(table((0 * w.ratings + 4).where(rated)[NEW]))
    assert (
        np.corrcoef((scores - scores.mean(axis=0)).ravel(), (w.odds - w.odds.mean())[NEW].to_numpy().ravel())[0, 1]
        > 0.5
    )


def test_a_directed_link_tells_of_its_reverse():
    pairs = np.unique(np.sort(np.random.default_rng(0).integers(150, size=(500, 2))), axis=0)
    pairs, ends = pd.DataFrame(pairs[pairs[:, 0] < pairs[:, 1]], columns=["a", "b"]), {"a": "node", "b": "node"}
    replies = pairs.rename(columns={"a": "b", "b": "a"})
    edges = pd.concat([pairs, replies[150:]])
    model = quick().fit(Table(edges, ends))
    assert np.median(rank_links(model, replies[:150], along="b")) <= 3
    newcomer = pd.DataFrame({"a": [999, 7], "b": [5, 999]})
    assert model.top_links(1, X=Table(newcomer, ends), mode="node")[["a", "b"]].values.tolist() == [[999, 7]]


def test_a_new_node_is_scored_at_either_end_beside_the_reverse_of_its_links():
    pairs = np.unique(np.sort(np.random.default_rng(0).integers(150, size=(500, 2))), axis=0)
    pairs, ends = pd.DataFrame(pairs[pairs[:, 0] < pairs[:, 1]], columns=["a", "b"]), {"a": "node", "b": "node"}
    model = quick().fit(Table(pd.concat([pairs, pairs.rename(columns={"a": "b", "b": "a"})[150:]]), ends))
    newcomer = Table(pd.DataFrame({"a": [999, 7], "b": [5, 999]}), ends)
    cells = pd.DataFrame({"a": [999, 999, 5, 8, 3], "b": [7, 8, 999, 999, 4]})
    scores = model.predict_links(newcomer, cells=cells, mode="node")
    assert scores[0] > 10 * scores[1] and scores[2] > 10 * scores[3]
    np.testing.assert_allclose(scores[:2], model.predict_links(newcomer, mode="node")[0, [7, 8]], rtol=1e-4)
    assert scores[4] == pytest.approx(model.predict_links(cells=cells[4:])[0], rel=1e-4)


def test_an_undirected_graph_has_symmetric_scores_and_hides_both_ends():
    w = world()
    hidden = np.triu(hidden_cells(w.friends, 0.2), 1)
    edges = Table(listed(w.friends & ~hidden, "ab"), {"a": "user", "b": "user"}, symmetric=True)
    model = quick().fit({"friends": edges, "tags": about_users("tags")})
    scores = model.predict_links()
    np.testing.assert_allclose(scores, scores.T, atol=1e-5)
    inner = figure(model, "known", "LinkPredictor")
    assert 0.8 < auc(w.friends.to_numpy()[hidden], scores[hidden]) == pytest.approx(inner.value, abs=0.05)


@pytest.mark.parametrize("role", ["attributes", "tags", "graph"])
def test_side_data_of_other_people_does_no_harm(role):
    w = world()
    hidden = hidden_cells(w.links, 0.7)
    hidden[NEW] = True
    data = {"links": w.links.mask(hidden), "tastes": about_users("attributes")}
    plain, noisy = (quick().fit(own) for own in (data, data | {"noise": about_users(role, seed=1)}))
    before, after = (auc(w.links.to_numpy()[hidden], own.predict_links()[hidden]) for own in (plain, noisy))
    assert after > before - 0.015
    assert figure(noisy, "new", "without noise").value == pytest.approx(
        figure(noisy, "new", "LinkPredictor").value, abs=0.015
    )


@pytest.mark.long
def test_counts_that_share_the_targets_factors_are_coupled_as_in_the_paper():
    data = make_coupled_links(random_state=3)
    model = LinkPredictor(modes=data.modes, random_state=0).fit(data.cells[:5000])
    plain = CoupledTensorFactorizer(modes=data.modes, random_state=0).fit(data.cells[:5000])
    assert any(own.solver == "vb" and len(own.model_.datasets) == 3 for _, own in model.members_)
    ours, theirs = (link_average_precision_scorer(own, data.cells[5000:]) for own in (model, plain))
    assert ours > 0.03 + theirs
