import itertools

import dask
import dask.dataframe as dd
import numpy as np

from sklearn_gctf import CoupledTensorFactorizer, Table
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


def assert_same_fit(actual, expected):
    assert_same_factors(actual.factors_, expected.factors_, rtol=1e-8)
    np.testing.assert_allclose(actual.loss_curve_, expected.loss_curve_, rtol=1e-8)
    assert all(actual.labels_[mode].equals(labels) for mode, labels in expected.labels_.items())
