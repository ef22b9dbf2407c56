import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sparse
import xarray

from sklearn_gctf import Cells, CoupledTensorFactorizer, Table, TensorFactorizer
from tests import reference
from tests.cases import PAPER, as_frame, assert_same_factors, make_case

pytestmark = pytest.mark.interpreted

MODEL = "X[i, j] = A[i, r] * B[j, r]"
DATASETS, START, RANK = make_case(MODEL, zeros=0.3)
X, WEIGHTS = DATASETS["X"], np.random.default_rng(0).choice([0, 1, 1, 2, 3], (7, 6))
FRAME = as_frame(X, "ij", zeros=True).assign(w=lambda frame: WEIGHTS[frame.i, frame.j])
WIDE = pd.DataFrame(X).rename_axis(index="i", columns="j")


def fit(X, cell_weights=None, p=1, **options):
    estimator = CoupledTensorFactorizer(RANK, model=MODEL, p=p, init=START, max_iter=3, tol=0, **PAPER, **options)
    return estimator.fit(X, cell_weights=cell_weights)


@pytest.mark.parametrize("p", [0, 1, 1.5])
def test_a_whole_weight_is_a_repeated_cell(p, route):
    """The reference repeats each cell along a third axis, which a known factor of ones spans."""
    repeated = np.where(np.arange(3) < WEIGHTS[:, :, None], X[:, :, None], np.nan)
    model, datasets = "X[i, j, k] = A[i, r] * B[j, r] * V[k]", {"X": repeated, "V": np.ones(3)}
    fitted, expected = fit(X, WEIGHTS, p), reference.fit(model, datasets, START, 3, p)
    assert_same_factors(fitted.factors_, expected)
    assert fitted.loss_ == pytest.approx(reference.loss(model, datasets, expected, p))


def listed(frame=FRAME, unlisted="missing", **options):
    return Table(frame, ["i", "j"], "value", unlisted, **options)


@pytest.mark.parametrize(
    "given, weights",
    [
        (np.where(WEIGHTS, X, np.inf), WEIGHTS.tolist()),
        (scipy.sparse.csr_array(X), WEIGHTS),
        (X, scipy.sparse.csr_array(WEIGHTS)),
        (X, sparse.COO.from_numpy(np.where(WEIGHTS == 1, np.nan, WEIGHTS), fill_value=np.nan)),
        (X, np.ma.array(WEIGHTS + 5 * (WEIGHTS == 0), mask=WEIGHTS == 0)),
        (WIDE, pd.DataFrame(WEIGHTS, WIDE.index, WIDE.columns).T[::-1]),
        (xarray.DataArray(WIDE), xarray.DataArray(WEIGHTS.T, dims=["j", "i"])),
        (listed(weight="w"), None),
        (listed(FRAME.query("value > 0 or w != 1"), "zero", weight="w"), None),
        (listed(FRAME.loc[FRAME.index.repeat(FRAME.w)].assign(w=1), duplicates="mean", weight="w"), None),
        (listed(), Table(FRAME.query("w > 0"), ["j", "i"], "w", "zero")),
        (listed(FRAME.query("value > 0"), "zero"), Table(FRAME.query("w != 1"), ["i", "j"], "w", "missing")),
        (listed(FRAME.assign(half=0.5), weight="half"), 2 * pd.DataFrame(WEIGHTS, WIDE.index, WIDE.columns)),
        (listed(dd.from_pandas(FRAME, 3), weight="w"), None),
        (listed(dd.from_pandas(FRAME, 3)), pd.DataFrame(WEIGHTS, WIDE.index, WIDE.columns)),
        (da.from_array(X, 4), da.from_array(WEIGHTS, 3)),
        (da.from_array(X, 4), scipy.sparse.csr_array(WEIGHTS)),
    ],
)
def test_every_container_of_weights_gives_the_same_fit(given, weights):
    assert_same_factors(fit(given, weights).factors_, fit(X, WEIGHTS).factors_)


def test_weights_broadcast_and_follow_their_labels_and_reach_fold_in():
    by_row = pd.Series(np.arange(1.0, 8), WIDE.index)
    fitted = fit(WIDE, by_row[::-1], link_weight=2)
    assert_same_factors(fitted.factors_, fit(X, by_row.to_numpy()[:, None] * (1 + (X > 0))).factors_)
    side = {"X": listed(weight="w"), "Y": Table(pd.DataFrame({"i": [-5, 0], "k": 0}), ["i", "k"])}
    estimator = CoupledTensorFactorizer(2, weights={"Y": 0}, init="random", max_iter=0, random_state=0, prior=0).fit(
        side
    )
    assert estimator.loss_ == pytest.approx((WEIGHTS * reference.divergence(X, estimator.predict_links()[1:], 1)).sum())
    only_first = np.eye(6)[0] * 2
    np.testing.assert_allclose(fitted.predict_links(WIDE[:1], cell_weights=only_first)[0, 0], X[0, 0], rtol=1e-4)
    assert not np.allclose(fitted.fit_transform(X[:, :], cell_weights=WEIGHTS), fitted.transform(X))


def test_a_held_out_link_leaves_no_trace_in_the_weights():
    links = FRAME.query("value > 0").assign(w=5.0)
    cells = Cells(Table(links, ["i", "j"], weight="w"), holdout="unlisted")
    held = np.flatnonzero(cells.y)[0]
    kept = links[(links[["i", "j"]] != cells.indices[held]).any(axis=1)]
    fitted = fit(cells[np.arange(len(cells)) != held])
    assert_same_factors(fitted.factors_, fit(Table(kept, ["i", "j"], weight="w")).factors_)
    assert len(Cells(X, cell_weights=WEIGHTS)) == np.count_nonzero(WEIGHTS)


def test_a_checkpoint_of_other_weights_is_refused(tmp_path):
    estimator = TensorFactorizer(2, max_iter=1, init="random", random_state=0)
    estimator.fit(X, cell_weights=WEIGHTS, checkpoint=tmp_path / "fit")
    estimator.fit(da.from_array(X, 4), cell_weights=WEIGHTS, checkpoint=tmp_path / "fit")
    with pytest.raises(ValueError, match='differs in the cells of "X"'):
        estimator.fit(X, cell_weights=WEIGHTS**2, checkpoint=tmp_path / "fit")


@pytest.mark.parametrize(
    "given, weights, message",
    [
        (X, -WEIGHTS, 'weights of "X" holds -.* finite number >= 0'),
        (X, np.where(WEIGHTS, WEIGHTS, np.nan), "holds nan"),
        (X, WEIGHTS.T, "does not broadcast"),
        (X, scipy.sparse.csr_array(WEIGHTS.T), "need the dataset's shape"),
        (X, {"Y": WEIGHTS}, '`cell_weights` names "Y"'),
        (X, 0 * WEIGHTS, "no observed cell"),
        (listed(), WEIGHTS, "need labels"),
        (listed(weight="v"), None, 'no column "v"'),
        (listed(FRAME.assign(w=np.inf), weight="w"), None, 'column "w" holds inf'),
        (Table(pd.concat([FRAME, FRAME.assign(w=9)]), ["i", "j"], weight="w"), None, "different weights"),
        (listed(dd.from_pandas(FRAME, 2)), listed(), r"Table\(weight="),
        (Cells(X), WEIGHTS, "Pass `cell_weights` to Cells"),
    ],
)
def test_bad_weights_are_refused_in_words(given, weights, message):
    with pytest.raises(ValueError, match=message):
        fit(given, weights)
