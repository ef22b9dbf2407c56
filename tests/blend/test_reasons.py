"""Reasons are rows of the user's data, and the score does rest on them."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Similarity, Table, load_model, save_model
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from tests import logs
from tests.selection.planted import about_users, listed, long, quick, world

pytestmark = pytest.mark.compiled
IDS = ["user", "item"]
LINKS = long(world().links).query("value > 0")[IDS].sample(frac=0.6, random_state=0)


@pytest.fixture(scope="module")
def model():
    return quick().fit(Table(LINKS, IDS))


def test_removing_the_first_reason_lowers_a_score_more_than_removing_another_row(model):
    def score_without(row, link):
        problem = read_problem(Given(Table(LINKS.drop(row), IDS)))
        blend, _ = fit_plan(model.state_.plan, problem, Runner(1))
        return blend.predict(blend.layout.locate_link(link))[0]

    leads = []
    for _, link in model.top_links(1, per="user")[:60:10].iterrows():
        first = LINKS.index[LINKS["user"] + ", " + LINKS["item"] == model.reasons(link)["because"][0]]
        others = LINKS.drop(first).query("user == @link.user or item == @link['item']")
        leads.append(score_without(others.index[0], link) - score_without(first, link))
    assert np.count_nonzero(np.array(leads) > 0) >= 5


def test_they_are_rows_with_falling_shares_and_never_the_link_itself(model, tmp_path):
    link = LINKS.iloc[0]
    reasons = model.reasons(link, k=1000)
    assert list(reasons) == ["dataset", "because", "share"] and reasons["share"].is_monotonic_decreasing
    assert reasons["share"].sum() == pytest.approx(1) and reasons["share"].min() > 0
    assert set(reasons["because"]) < set(LINKS["user"][1:] + ", " + LINKS["item"][1:])
    save_model(model, tmp_path / "model.npz")
    pd.testing.assert_frame_equal(load_model(tmp_path / "model.npz").reasons(link), reasons[:3])
    with pytest.raises(ValueError, match="`k` must be"):
        model.reasons(link, k=0)


def test_a_new_drug_binds_a_target_because_its_twin_does():
    drugs = pd.Index([f"D{n:03}" for n in range(120)], name="drug")
    twins = np.arange(120) // 2
    binds = pd.DataFrame(1.0 * (np.random.default_rng(0).random((60, 20)) < 0.15)[twins], drugs).rename_axis(
        columns="target"
    )
    alike = pd.DataFrame(0.1 + 0.8 * (twins[:, None] == twins) + 0.1 * np.eye(120), drugs, drugs)
    data = {"binds": binds[1:], "chemistry": Similarity(alike, "drug")}
    model = quick().fit(data, names={"drug": {"D001": "aspirin"}})
    target = int(binds.iloc[0].argmax())
    assert model.reasons(("D000", target), 1).values[0, :2].tolist() == ["binds", f"aspirin, target {target}"]


def test_the_latest_purchase_is_found_among_many():
    bought = logs.purchases(n_users=40, n_items=400, n_each=90, follows=0.9)
    model, last = quick().fit(logs.timed(bought)), bought.groupby("user")["item"].last()
    users = [user for user in last.index if (last[user] + 7) % 400 not in bought.query("user == @user")["item"].values]
    for user in users[:3]:
        assert model.reasons((user, (last[user] + 7) % 400))["because"][0] == f"user {user}, item {last[user]}"


def test_an_edge_rests_on_edges_at_either_end_each_named_once():
    edges = listed(world().friends, "ab")
    model = quick().fit({"friends": Table(edges, {"a": "user", "b": "user"}, symmetric=True)})
    a, b, _ = model.top_links(1).iloc[0]
    reasons = model.reasons((a, b), 100)
    assert set(reasons["because"]) <= set(edges["a"] + ", " + edges["b"]) and reasons["because"].is_unique
    assert all(reasons["because"].str.contains(end).any() for end in (a, b))


def test_a_newcomers_tags_are_its_reasons():
    model = quick().fit({"links": world().links[:90], "tags": about_users("tags")})
    reasons = model.reasons(model.top_links(1, where={"user": ["u100"]}))
    assert reasons["dataset"][0] == "tags" and world().tags.loc[tuple(reasons["because"][0].split(", "))]
