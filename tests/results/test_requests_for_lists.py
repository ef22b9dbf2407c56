"""The options `among`, `lowest` and `unknown` of `top_links`, against sorting the scores of `predict_links`."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import LinkPredictor, Table, TensorFactorizer
from sklearn_gctf.errors import AlikeIdsWarning, InputError
from tests.results.test_top import tiles  # noqa: F401
from tests.signals.scenes import scene

KINDS = [("tall", TensorFactorizer), ("tall", LinkPredictor), ("facts", TensorFactorizer)]


@functools.cache
def fitted(name, kind):
    if kind is LinkPredictor:
        return LinkPredictor(effort="quick", random_state=0).fit(scene(name))
    return TensorFactorizer(3, loss="logistic", max_iter=10, random_state=0).fit(scene(name)["X"])


def box_of(name, model, **labels):
    modes = scene(name)["X"].modes
    by_axis = [labels.get(axis, model.labels_[mode]) for axis, mode in modes.items()]
    return pd.DataFrame(itertools.product(*by_axis), columns=list(modes))


def without(cells, links):
    merged = cells.merge(links[list(cells)].drop_duplicates(), how="left", indicator=True)
    return cells[merged["_merge"].to_numpy() == "left_only"]


def assert_best_of(lists, model, cells, k, per, lowest=False):
    """Cells that tie may swap places, so compare the scores in order, and then each cell with its own score."""
    scored = cells.assign(score=model.predict_links(cells=cells, unknown="average")).sort_values(
        "score", ascending=lowest
    )
    expected = scored.groupby(per).head(k).sort_values(per, kind="stable") if per else scored.head(k)
    np.testing.assert_allclose(lists["score"], expected["score"], rtol=1e-5)
    matched = lists.merge(scored, on=list(cells), validate="1:1")
    assert len(matched) == len(lists) and lists[per].to_numpy().tolist() == expected[per].to_numpy().tolist()
    np.testing.assert_allclose(matched["score_x"], matched["score_y"], rtol=1e-5)


@pytest.mark.parametrize("lowest", [False, True])
@pytest.mark.parametrize("n_per", [0, 1])
@pytest.mark.parametrize("name, kind", KINDS)
def test_only_the_cells_of_among_are_ranked(name, kind, n_per, lowest):
    model = fitted(name, kind)
    among = box_of(name, model).sample(frac=0.3, random_state=0)
    among = among[among.iloc[:, 0] != among.iloc[:, -1]]
    per = list(among)[:n_per]
    lists = model.top_links(2, per=per, among=pd.concat([among, among[:9]]).assign(note="x"), lowest=lowest)
    assert_best_of(lists, model, without(among, scene(name)["X"].frame), 2, per, lowest)
    assert len(model.top_links(9999, among=among, exclude_known=False)) == len(among)


def test_among_works_with_where_over_known_and_positions():
    model = fitted("facts", TensorFactorizer)
    among = pd.DataFrame({"a": ["n00", "n00", "n00", "n01"], "b": ["n03", "n04", "n05", "n03"]})
    lists = model.top_links(9, among=among, over="r", where={"a": ["n00", "n07"]}, known=among[:1], exclude_known=False)
    sums = model.predict_links().sum(axis=1)[0, [4, 5]]
    np.testing.assert_allclose(lists.sort_values("b")["score"], sums, rtol=1e-6)
    assert model.top_links(among=np.array([[0, 1, 0]]), exclude_known=False).iloc[0, :3].tolist() == [
        "n00",
        "r01",
        "n00",
    ]
    assert model.top_links(among=among[:0], over="r").empty


def test_among_lists_an_undirected_pair_once_whichever_way_it_comes():
    model = fitted("undirected", TensorFactorizer)
    among = pd.DataFrame({"a": ["n01", "n05", "n05"], "b": ["n05", "n01", "n02"]})
    assert set(model.top_links(among=among, exclude_known=False).eval("a + b")) == {"n01n05", "n05n02"}
    assert len(model.top_links(per="a", among=among, exclude_known=False)) == 3


@pytest.mark.parametrize("kind", [TensorFactorizer, LinkPredictor])
@pytest.mark.usefixtures("tiles")
def test_the_lowest_come_first_and_loops_that_the_data_lacks_never(kind):
    model = fitted("directed", kind)
    cells = without(box_of("directed", model), scene("directed")["X"].frame).query("a != b")
    assert_best_of(model.top_links(3, per="a", lowest=True), model, cells, 3, ["a"], lowest=True)


def test_the_lowest_keep_loops_in_the_relations_that_have_some():
    facts = scene("facts")["X"].frame
    loops = fitted("facts", TensorFactorizer).top_links(9999, lowest=True).query("a == b")
    assert set(loops["r"]) == set(facts.query("a == b")["r"]) == {"r01"}


@pytest.mark.parametrize("n_per", [0, 1])
@pytest.mark.parametrize("name, kind", KINDS)
@pytest.mark.usefixtures("tiles")
def test_an_unseen_id_gets_the_list_of_an_average_newcomer(name, kind, n_per):
    model, links = fitted(name, kind), scene(name)["X"].frame
    first, last = links.columns[[0, -1]]
    where = {first: ["zz", links[first][0], "zy"], last: [*links[last].unique()[:6], "zx"]}
    told = links[:1].assign(**{first: "zz"})
    cells, per = without(box_of(name, model, **where), pd.concat([links, told])), [first][:n_per]
    options = {"per": per, "unknown": "average", "known": told}
    assert_best_of(model.top_links(99, where=where, **options), model, cells, 99, per)
    assert_best_of(model.top_links(2, among=box_of(name, model, **where), **options), model, cells, 2, per)


def test_an_unseen_node_is_offered_every_fitted_one_and_never_itself():
    model = fitted("undirected", TensorFactorizer)
    told = pd.DataFrame({"a": ["n03"], "b": ["new"]})
    lists = model.top_links(99, per="a", where={"a": "new"}, unknown="average", exclude_self=True, known=told)
    assert set(lists["b"]) == set(model.labels_["node"]) - {"n03"}
    both = model.top_links(where={axis: ["new", "n03"] for axis in "ab"}, unknown="average", exclude_self=True)
    assert both[["a", "b"]].to_numpy().tolist() == [["n03", "new"]]


def test_an_unseen_id_may_stand_beside_folded_ones():
    model = fitted("tall", LinkPredictor)
    new = {"X": Table(pd.DataFrame({"u": ["eve"], "i": ["i01"]}), ["u", "i"])}
    lists = model.top_links(99, per="u", where={"u": ["eve", "who"]}, X=new, unknown="average")
    assert lists.groupby("u").size().to_dict() == {"eve": 9, "who": 10}


def test_an_unseen_id_that_looks_like_a_known_one_is_warned_of():
    with pytest.warns(AlikeIdsWarning, match="U01"):
        fitted("tall", TensorFactorizer).top_links(where={"u": ["U01"]}, unknown="average")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"where": {"u": ["who"]}}, 'never saw: "who".*unknown="average"'),
        ({"among": pd.DataFrame({"u": ["who"], "i": ["i01"]})}, 'column "u", has labels that the fit never saw'),
        ({"among": pd.DataFrame({"u": ["u01"]})}, 'no column "i"'),
        ({"over": {"u": ["who"]}, "unknown": "average"}, 'never saw: "who"'),
        ({"where": {"u": ["u01", None]}, "unknown": "average"}, 'choice of "u" has a missing label'),
        ({"unknown": "skip"}, "`unknown` must be"),
        ({"lowest": "yes"}, "`lowest` must be"),
    ],
)
def test_a_wrong_request_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fitted("tall", TensorFactorizer).top_links(**options)
