"""One request does no work on the entities that it is not about, and its short cuts change no answer."""

import contextlib
import functools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from sklearn_gctf import Attributes, CoupledTensorFactorizer, LinkPredictor, Table, TensorFactorizer, rank_links
from sklearn_gctf.fit.folding import few_rows
from sklearn_gctf.fit.folding import rows as folded_rows

N_USERS, N_ITEMS = 60_000, 40
MODELS = {
    "default": lambda: CoupledTensorFactorizer(4, init="random", max_iter=2),
    "vb": lambda: CoupledTensorFactorizer(4, solver="vb", init="random", max_iter=2),
    "logistic": lambda: CoupledTensorFactorizer(4, loss="logistic", max_iter=2),
    "LinkPredictor": lambda: LinkPredictor(effort="quick"),
}


@functools.cache
def served(kind):
    users = np.arange(3 * N_USERS) % N_USERS
    items = (users % 4 * 10 + np.random.default_rng(0).integers(10, size=len(users))) % N_ITEMS
    data = {"seen": Table(pd.DataFrame({"user": [f"User {n}" for n in users], "item": items}), ["user", "item"])}
    if kind in ("logistic", "LinkPredictor"):
        data["kinds"] = Attributes(
            pd.DataFrame({"kind": list("abcd")}).loc[np.arange(N_ITEMS) // 10].reset_index(drop=True), "item"
        )
    return MODELS[kind]().set_params(random_state=0).fit(data)


def cell(user):
    return pd.DataFrame({"user": [user], "item": [3]})


def refused(model):
    with contextlib.suppress(ValueError):
        model.predict_links(cells=cell("nobody"))


REQUESTS = {
    "top": lambda model: model.top_links(3, per="user", where={"user": "User 7"}),
    "average": lambda model: model.predict_links(cells=cell("nobody"), unknown="average"),
    "of another type": lambda model: model.predict_links(cells=cell(7), unknown="average"),
    "refused": refused,
    "new": lambda model: model.top_links(3, per="user", X=Table(cell("nobody"), ["user", "item"])),
    "returning": lambda model: model.top_links(3, per="user", X=Table(cell("User 7"), ["user", "item"])),
    "ranks": lambda model: rank_links(model, cell("User 7"), along="item"),
    "explain": lambda model: model.explain(cell("User 7")),
}


@pytest.mark.compiled
@pytest.mark.parametrize(
    "kind", [pytest.param(own, marks=[pytest.mark.long] * (own == "LinkPredictor")) for own in MODELS]
)
def test_no_request_allocates_a_number_for_each_user(kind):
    model, size = served(kind), len(pickle.dumps(served(kind)))
    for name, request in REQUESTS.items():
        request(model)
        tracemalloc.start()
        request(model)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 4 * N_USERS, name
    assert len(pickle.dumps(model)) < 1.01 * size


@pytest.mark.compiled
def test_the_hint_names_the_id_that_was_meant():
    with pytest.raises(ValueError, match="' user  7' and 'User 7'"):
        served("default").predict_links(cells=cell(" user  7"))
    with pytest.warns(UserWarning, match="3 and '03'"):
        served("default").predict_links(cells=cell("User 7").assign(item="03"), unknown="average")


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("is_undirected", [False, True])
def test_one_entitys_list_is_its_part_of_all_the_lists(axis, is_undirected):
    edges = pd.DataFrame(np.random.default_rng(0).integers(30, size=(150, 2)), columns=["a", "b"])
    table = Table(edges, {"a": "n", "b": "n"} if is_undirected else ["a", "b"], symmetric=is_undirected)
    model, per = TensorFactorizer(3, max_iter=5, random_state=0).fit(table), "ab"[axis]
    every = model.top_links(30, per=per)
    for some in [4], [0, 29, 11]:
        expected = every[every[per].isin(some)].reset_index(drop=True)
        pd.testing.assert_frame_equal(model.top_links(30, per=per, where={per: some}), expected)


def test_a_factor_that_is_edited_is_not_served_from_what_was_kept(data):
    x, unseen = scipy.sparse.csr_array(data.datasets["visits"]), pd.DataFrame({"a": [999], "b": [1]})
    model = TensorFactorizer(3, modes=("a", "b"), p=0, max_iter=5, random_state=0).fit(x)

    def answers(own):
        return np.append(own.transform(x[[0]]), own.predict_links(cells=unseen, unknown="average"))

    before = answers(model)
    for factor in model.factors_.values():
        factor[:, 0] *= 2
    assert not np.allclose(answers(model), before)
    np.testing.assert_array_equal(answers(model), answers(pickle.loads(pickle.dumps(model))))


@pytest.mark.kernels
@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p": 0, "link_weight": 3, "ridge": 0.1},
        {"model": "tucker", "p": {"links": 1, "visits": 0}, "link_weight": 2},
        {"loss": "squared", "link_weight": 4, "ridge": 0.3},
        {"loss": "logistic", "link_weight": 2, "ridge": 0.3},
    ],
    ids=str,
)
def test_a_few_rows_end_where_the_solver_takes_them(data, options, has_gaps, monkeypatch):
    model = CoupledTensorFactorizer(3, modes=data.modes, max_iter=30, random_state=0, **options).fit(data.datasets)
    new, weights = {name: data.datasets[name][:6].astype(float) for name in ("links", "visits")}, None
    new["links"][1] = new["links"][2] = new["visits"][2] = np.nan
    if has_gaps:
        new["links"][:, ::3], weights = np.nan, {"visits": 1 + np.arange(12) % 3 * np.ones((6, 1))}
    with monkeypatch.context() as patch:
        patch.delattr(folded_rows, "formulate")
        short_cut = model.transform(new, cell_weights=weights)
    monkeypatch.setattr(few_rows, "MOST_ROWS", 0)
    np.testing.assert_allclose(short_cut, model.transform(new, cell_weights=weights), rtol=1e-6, atol=1e-6)
