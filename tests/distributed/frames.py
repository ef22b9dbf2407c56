import copy
import itertools
from dataclasses import replace

import dask
import dask.dataframe as dd
import numpy as np

from sklearn_gctf import CoupledTensorFactorizer, Table
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.timing import Question
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from tests.cases import as_frame, assert_same_factors


def partitioned(frame):
    """Cut a frame into uneven partitions, two of them empty."""
    cuts = [0, 0, 3, len(frame) // 2, len(frame) // 2, len(frame)]
    return dd.from_delayed([dask.delayed(frame.iloc[a:b]) for a, b in itertools.pairwise(cuts)], frame.iloc[:0])


def tables(data, wrap, unlisted="zero"):
    """The links go through `wrap`. The side tables are local, and know entities that the links lack."""
    links = data.datasets["links"].copy()
    links[[2, 7]] = 0 if unlisted == "zero" else np.nan
    frames = {
        name: as_frame(x, data.modes[name], unlisted == "missing")
        for name, x in (data.datasets | {"links": links}).items()
    }
    return {
        name: Table(wrap(frame) if name == "links" else frame, data.modes[name], "value", unlisted)
        for name, frame in frames.items()
    }


def fit(X, masks=None, **options):
    settings = {"rank": 3, "init": "random", "max_iter": 4, "tol": 0, "random_state": 0, **options}
    return CoupledTensorFactorizer(**settings).fit(X, masks=masks)


def assert_same_as_local(model, datasets, **options):
    """Carry out a `LinkPredictor`'s plan on data in memory. Return the predictor that this makes."""
    state = model.state_
    problem = read_problem(Given(datasets, **options), question=Question(model.horizon, model.repeats))
    blend, data = fit_plan(state.plan, problem, Runner(1))
    expected = blend.predict()
    # Sums in float32 are added in another order, and the sweeps magnify that.
    np.testing.assert_allclose(model.predict_links(), expected, atol=0.02 * np.ptp(expected))
    assert all(model.labels_[mode].equals(entities.labels) for mode, entities in problem.schema.entities.items())
    local = copy.copy(model)
    local._adopt(replace(state, schema=problem.schema, blend=blend, data=data, tally=None))
    return local


def assert_same_fit(actual, expected):
    assert_same_factors(actual.factors_, expected.factors_, rtol=1e-8)
    np.testing.assert_allclose(actual.loss_curve_, expected.loss_curve_, rtol=1e-8)
    assert all(actual.labels_[mode].equals(labels) for mode, labels in expected.labels_.items())
