"""Each path against its formula on dense arrays."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.kernel_ridge import KernelRidge

from sklearn_gctf import Table
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.signals.base import EFFORTS
from sklearn_gctf.signals.boxes import kernel_ridge
from sklearn_gctf.signals.facts import walks
from sklearn_gctf.signals.facts.graph import FactGraph
from sklearn_gctf.signals.paths import graphs, lists
from sklearn_gctf.signals.paths.sides import LEAVES, SideRecipe
from tests.selection.planted import about_users, world
from tests.signals.scenes import EDGE, arrays, box_of, other_recipes, predictor_of, scene

pytestmark = pytest.mark.compiled


def test_the_paths_of_a_graph_are_products_of_its_matrix():
    a = arrays()["directed"] * 1.0
    either = np.maximum(a, a.T)
    degrees, lazy = either.sum(axis=1), either + np.eye(len(a))
    expected = {
        graphs.GraphRecipe("--"): either @ either,
        graphs.GraphRecipe("--", 1, 0.5): either / degrees @ either / np.sqrt(np.outer(degrees, degrees)),
        graphs.GraphRecipe("--", most_degree=7): either * (degrees <= 7) @ either,
        graphs.GraphRecipe("><>"): a @ a.T @ a,
        graphs.GraphRecipe("<<"): a.T @ a.T,
        graphs.GraphRecipe("-~-", 1): either / (degrees + 1) @ lazy / (degrees + 1) @ either,
    }
    for recipe, box in expected.items():
        np.testing.assert_allclose(box_of(recipe, scene("directed")), box, rtol=1e-5)


def test_masks_and_cell_weights_reach_a_path():
    a, random = arrays()["undirected"] * 1.0, np.random.default_rng(0)
    is_seen, weights = np.triu(random.random(a.shape) < 0.8), np.triu(random.integers(1, 4, a.shape))
    is_seen, weights = is_seen | is_seen.T, np.maximum(weights, weights.T)
    rows = pd.DataFrame(np.argwhere(is_seen), columns=["a", "b"]).assign(x=a[is_seen], w=weights[is_seen])
    table, counted = Table(rows, EDGE, "x", "missing", weight="w"), a * is_seen * weights
    np.testing.assert_allclose(box_of(graphs.GraphRecipe("--"), table), counted @ counted, rtol=1e-5)


def test_a_path_that_would_cost_too_much_skips_hubs_or_is_left_out(monkeypatch):
    monkeypatch.setattr(graphs, "_WORK_A_ROW", 200)
    monkeypatch.setattr(graphs, "_WORK_IN_ALL", 0)
    ring = np.arange(1, 2000)
    edges = pd.DataFrame({"a": np.r_[ring, 0 * ring], "b": np.r_[ring % 1999 + 1, ring]})
    table = Table(edges, EDGE, symmetric=True)
    recipes = graphs.GraphRecipe.candidates(read_problem(Given(table)), EFFORTS["normal"])
    assert {(len(recipe.route), recipe.most_degree) for recipe in recipes} == {(2, 1024), (3, 1024)}
    assert "without hubs of over 1,024 links" in predictor_of(recipes[0], table).signals_["signal"][0]


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_ease_is_the_same_on_whichever_axis_it_is_inverted(name):
    x = arrays()[name] * 1.0
    inverse = np.linalg.inv(x.T @ x + x.mean() * np.sqrt(x.shape).sum() ** 2 * np.eye(x.shape[1]))
    expected = x - x @ inverse / inverse.diagonal()
    np.testing.assert_allclose(box_of(lists.EaseRecipe(), x)[x == 0], expected[x == 0], atol=1e-5)


def test_a_filter_keeps_each_items_nearest():
    x = arrays()["wide"] * np.random.default_rng(0).uniform(1, 2, arrays()["wide"].shape)
    learnt = read_problem(Given(x)).learnt.local.to_dense().values
    of_users, of_items = learnt.sum(axis=1, keepdims=True), learnt.sum(axis=0)
    alike = learnt.T @ (learnt / of_users) / np.sqrt(np.outer(of_items, of_items))
    np.testing.assert_allclose(box_of(lists.FilterRecipe(0.5, 1), x), learnt / np.sqrt(of_users) @ alike, rtol=1e-4)
    alike *= alike > np.sort(alike, axis=0)[-6]
    np.testing.assert_allclose(box_of(lists.FilterRecipe(0.5, 1, 5), x), learnt / np.sqrt(of_users) @ alike, rtol=1e-4)


def described_users():
    datasets = {"links": world().links[:90], "tastes": about_users("attributes")}
    return datasets, read_problem(Given(datasets)).roles.sources[0].rows, world().links[:90].to_numpy()


def test_the_kernel_of_a_forests_leaves_gives_that_forests_prediction():
    datasets, rows, links = described_users()
    ours = box_of(SideRecipe(LEAVES, "tastes", "tastes", 0, 100), datasets)
    forest = ExtraTreesRegressor(100, max_features="sqrt", min_samples_leaf=2, random_state=0)
    assert np.abs(ours - forest.fit(rows[:90], links).predict(rows)).mean() < 0.02


def test_kernel_ridge_on_one_mode_is_scikit_learns(monkeypatch):
    monkeypatch.setattr(kernel_ridge, "_TOLERANCE", 1e-7)
    datasets, rows, links = described_users()
    kernel = 1 + rows @ rows[:90].T
    expected = KernelRidge(0.6, kernel="precomputed").fit(kernel[:90], links - links.mean()).predict(kernel)
    np.testing.assert_allclose(box_of(kernel_ridge.KernelRecipe(0, 0.6), datasets), links.mean() + expected, atol=1e-4)


def test_kernel_ridge_on_both_modes_is_a_regression_on_the_observed_cells(monkeypatch):
    monkeypatch.setattr(kernel_ridge, "_TOLERANCE", 1e-7)
    values = world().odds.iloc[:15, :8].mask(np.random.default_rng(0).random((15, 8)) < 0.3)
    datasets = {"X": values, "tastes": about_users("attributes", slice(15))}
    rows, is_seen = read_problem(Given(datasets)).roles.sources[0].rows, values.notna().to_numpy().ravel()
    kernel = np.kron(0.3 + rows @ rows.T + 0.3 * np.eye(15), 0.3 + np.eye(8))[:, is_seen]
    seen = values.to_numpy().ravel()[is_seen]
    expected = seen.mean() + kernel @ np.linalg.solve(kernel[is_seen] + 0.3 * np.eye(len(seen)), seen - seen.mean())
    np.testing.assert_allclose(box_of(kernel_ridge.KernelRecipe(None, 0.3), datasets).ravel(), expected, atol=1e-4)


@pytest.mark.kernels
def test_a_body_is_a_product_of_its_relations_without_the_hidden_fact():
    facts = arrays()["facts"]
    graph = FactGraph.of(np.argwhere(facts).T, len(facts), 3, False)
    by_label = np.concatenate([facts.transpose(1, 0, 2), facts.transpose(1, 2, 0)]) * 1.0
    by_label /= np.sqrt(by_label.sum(axis=1, keepdims=True) * by_label.sum(axis=2, keepdims=True)).clip(1)
    head, tail = np.argwhere(facts[:, 1])[0]
    by_label[1, head, tail] = by_label[4, tail, head] = 0
    bodies = [body for length in (1, 2, 3) for body in itertools.product([0, 1, 4], repeat=length)][::2]
    padded = np.array([[*body, *[-1] * (walks.LONGEST - len(body))] for body in bodies])
    weights = np.arange(1.0, len(bodies) + 1)
    expected = (
        np.array([np.linalg.multi_dot([np.eye(len(facts)), *by_label[list(body)]])[head] for body in bodies]) ** 0.5
    )
    queries, everyone = walks.Queries(np.array([head]), 1, np.array([tail])), np.arange(len(facts))
    followed = walks.follow(
        graph, walks.as_tree(padded), queries, weights, len(facts), (np.array([0, len(facts)]), everyone)
    )
    np.testing.assert_allclose(followed.values.T, expected)
    np.testing.assert_allclose(followed.scores[0], weights @ expected)


def test_the_rules_of_a_planted_chain_and_a_planted_reverse_weigh_most():
    (recipe,) = (recipe for recipe in other_recipes(scene("facts")) if hasattr(recipe, "longest"))
    (rules,) = predictor_of(replace(recipe, longest=2), scene("facts")).state_.blend.signals
    best = [
        rules.rules[(rules.weights * (rules.rules[:, 0] == relation)).argmax(), 1:3].tolist() for relation in (1, 2)
    ]
    assert best == [[0, 0], [3, -1]]
