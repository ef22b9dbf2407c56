"""Small targets of each kind, and a predictor that is one signal of them."""

import functools

import numpy as np
import pandas as pd

from sklearn_gctf import Attributes, LinkPredictor, Table
from sklearn_gctf.blend.plan import Evidence, Plan, Weights
from sklearn_gctf.blend.profile import profile_of
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.timing import Question
from sklearn_gctf.selection.choosing import recipes_for
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.signals.base import EFFORTS, FACTORS

EDGE, FACT = {"a": "node", "b": "node"}, {"a": "node", "r": "relation", "b": "node"}
N = 24


def rows_of(flags, columns, **values):
    """List the true cells under labels such as "a03", where the axes of one letter share their entities."""
    prefixes = {"a": "n", "b": "n"}
    cells = np.argwhere(flags).T
    labels = {
        name: [f"{prefixes.get(name, name)}{n:02}" for n in row] for name, row in zip(columns, cells, strict=True)
    }
    return pd.DataFrame(labels | {name: array[flags] for name, array in values.items()})


@functools.cache
def arrays():
    random = np.random.default_rng(0)
    ring = np.roll(np.eye(N, dtype=bool), 1, axis=1)
    directed = ((random.random((N, N)) < 0.15) | ring) & ~np.eye(N, dtype=bool)
    chain = (directed @ directed) & (random.random((N, N)) < 0.8)
    return {
        "directed": directed,
        "undirected": directed | directed.T,
        "tall": (random.random((N, 10)) < 0.3) | np.resize(np.eye(10, dtype=bool), (N, 10)),
        "wide": (random.random((N, 40)) < 0.2) | np.resize(np.eye(N, dtype=bool), (40, N)).T,
        "facts": np.stack([directed, chain, directed.T & (random.random((N, N)) < 0.8)], axis=1),
        "numbers": random.normal(size=(N, 3)),
        "values": random.normal(size=(N, 10, N)),
        "gaps": random.random((N, 10, N)) < 0.4,
        "times": random.integers(100, size=(2, N, 40)),
    }


def numbers_of(mode, prefix, size=N):
    return Attributes(pd.DataFrame(arrays()["numbers"][:size], [f"{prefix}{n:02}" for n in range(size)]), mode)


def scene(name):
    """Return the datasets of a scene, as functions from a change of their frames to themselves."""
    data = arrays()
    tags = rows_of(data["tall"], "at")
    values = data["values"] + data["values"].T
    is_seen = ~(data["gaps"] | data["gaps"].T) | (np.arange(10) < 2)[:, None]
    lists = {
        "tags": Table(rows_of(data["tall"], "ut"), ["u", "t"]),
        "friends": Table(rows_of(data["undirected"], "uv").replace("v", "u", regex=True), {"u": "u", "v": "u"}),
        "numbers": numbers_of("i", "i", 10),
    }
    log = pd.concat([rows_of(data["wide"], "ui", time=data["times"][n]) for n in range(2)]).iloc[:-60]
    edges = rows_of(data["directed"], "ab", time=data["times"][0, :, :N])
    days = np.broadcast_to(np.arange(N).astype("datetime64[D]"), values.shape)
    weekly = values / 4 + np.cos(np.arange(N) * 2 * np.pi / 7)
    return {
        "log": {
            "X": Table(log, ["u", "i"], time="time"),
            "clicks": Table(log.assign(i=log["i"].to_numpy()[::-1]), ["i", "u"], time="time"),
            "numbers": numbers_of("i", "i"),
        },
        "sequences": {"X": Table(log, ["u", "i"], order="time")},
        "growing": {
            "X": Table(pd.concat([edges, edges[:50].assign(time=99)]), EDGE, time="time", symmetric=True),
            "messages": Table(edges, EDGE, time="time"),
        },
        "sensors": {"X": Table(rows_of(~data["gaps"], "uij", x=weekly, day=days), ["u", "i", "day"], "x", "missing")},
        "undirected": {
            "X": Table(rows_of(data["undirected"], "ab"), EDGE),
            "tags": Table(tags, {"a": "node", "t": "t"}),
        },
        "directed": {"X": Table(rows_of(data["directed"], "ab"), EDGE)},
        "tall": {"X": Table(rows_of(data["tall"], "ui"), ["u", "i"]), **lists},
        "wide": {"X": Table(rows_of(data["wide"], "ui", x=1.0 + data["wide"].cumsum(axis=0)), ["u", "i"], "x", "zero")},
        "facts": {"X": Table(rows_of(data["facts"], "arb"), FACT)},
        "undirected facts": {"X": Table(rows_of(data["facts"] | data["facts"].T, "arb"), FACT)},
        "ratings": {"X": Table(rows_of(data["directed"], "ab", x=data["values"][:, 0]), EDGE, "x", "missing")},
        "pairs": {
            "X": Table(rows_of(is_seen, "arb", x=values), FACT, "x", "missing"),
            "numbers": numbers_of("node", "n"),
        },
        "outings": {
            "X": Table(rows_of(~data["gaps"], "uij", x=1.0 * (data["values"] > 1)), ["u", "i", "j"], "x", "missing"),
            "visits": Table(rows_of(data["tall"], "ui", x=data["values"][:, :, 0] ** 2), ["u", "i"], "x", "zero"),
        },
    }[name]


SCENES = ["undirected", "directed", "tall", "wide", "facts", "undirected facts", "ratings", "pairs", "outings"]
SCENES_IN_TIME = ["log", "sequences", "growing", "sensors"]
SCENES += SCENES_IN_TIME


def problem_of(datasets, **options):
    """Read some datasets. Links with times may come again."""
    target = datasets["X"] if isinstance(datasets, dict) and "X" in datasets else datasets
    has_times = isinstance(target, Table) and (target.time or target.order) is not None
    return read_problem(Given(datasets, **options), question=Question(repeats=has_times))


def other_recipes(datasets):
    """List the recipes that suit some datasets, less the factor models."""
    recipes = recipes_for(problem_of(datasets), EFFORTS["normal"])
    return [recipe for recipe in recipes if recipe.unwrapped.kind != FACTORS and recipe.baseline is None]


def predictor_of(recipe, datasets, **options):
    """Return a `LinkPredictor` whose score before its response is one signal's."""
    problem = problem_of(datasets, **options)
    n_rows = 1 + len(problem.new_modes)
    weights = Weights(problem.new_modes, np.ones((n_rows, 1)), np.zeros(n_rows), np.ones(1), (None,))
    plan = Plan((recipe,), weights, 0, Evidence([], (), False))
    model = LinkPredictor()
    blend, data = fit_plan(plan, problem, Runner(1))
    model._adopt(FittedPredictor(problem.schema, plan, blend, profile_of(problem, None, ()), data))
    return model


def box_of(recipe, datasets, **options):
    return predictor_of(recipe, datasets, **options).state_.blend.scores.at(None)
