import copy

import numpy as np
import pytest
import scipy.sparse
import sparse
import xarray

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer
from tests.cases import (
    CONTAINERS,
    MODELS,
    assert_equals_reference,
    assert_same_factors,
    huge_sparse,
    in_container,
    make_case,
)

MATRIX = "X[i, j] = A[i, r] * B[j, r]"


def factors_of(X, masks=None, **options):
    return TensorFactorizer(3, max_iter=5, tol=0, random_state=0, **options).fit(X, masks=masks).factors_


@pytest.mark.parametrize("missing", [0.1, 0.7])
@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_equals_the_reference(kind, missing):
    case = make_case(MODELS["coupled cp"], missing=missing, zeros=0.3, seed=3)
    given, masks = in_container(kind, case[0])
    assert_equals_reference(MODELS["coupled cp"], *case, p=1, given=given, masks=masks)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_the_default_start_does_not_depend_on_the_container(kind):
    datasets = make_case(MODELS["cp"], missing=0.3)[0]
    assert_same_factors(factors_of(*in_container(kind, datasets)), factors_of(datasets))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("kind", [scipy.sparse.coo_array, scipy.sparse.coo_matrix])
def test_every_scipy_format_equals_the_dense_form(kind, form):
    x = make_case(MATRIX)[0]["X"]
    assert_same_factors(factors_of(kind(x).asformat(form)), factors_of(x))


@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("shape", [(7, 1, 1), (6, 1), (5,), (7, 6, 1), (7, 1, 5), ()])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.COO, lambda x: sparse.COO.from_numpy(x, fill_value=np.nan)])
def test_a_mask_broadcasts(wrap, shape, share):
    x = make_case(MODELS["cp"])[0]["X"]
    mask = np.random.default_rng(1).random(shape) < share if shape else np.True_
    assert_same_factors(factors_of(wrap(x), mask), factors_of(np.where(mask, x, np.nan)))


@pytest.mark.parametrize("model", ["cp", "tucker"])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.COO])
@pytest.mark.parametrize("value", [0, 100, np.nan, -1, np.inf])
def test_values_under_the_mask_do_not_change_the_fit(value, wrap, model):
    x = make_case(MODELS["cp"])[0]["X"]
    mask = np.random.default_rng(0).random(x.shape) < 0.7
    changed = factors_of(wrap(np.where(mask, x, value)), mask, model=model)
    assert_same_factors(changed, factors_of(wrap(x), mask, model=model), rtol=0)


def test_a_broadcast_view_as_a_mask_is_never_expanded():
    x, rows = huge_sparse((10**5, 10**5), 500), np.arange(10**5)[:, None] % 2 == 0
    assert_same_factors(factors_of(x, np.broadcast_to(rows, x.shape)), factors_of(x, rows), rtol=0)


def test_stored_zeros_and_unsorted_repeated_entries_equal_the_dense_form():
    coo = scipy.sparse.coo_array(([2.0, 0.0, 1.0, 3.0, 4.0, 1.0], ([3, 0, 1, 3, 2, 0], [1, 0, 2, 1, 0, 1])), (4, 3))
    before = copy.deepcopy(coo)
    assert_same_factors(factors_of(coo), factors_of(before.toarray()))
    assert np.array_equal(coo.data, before.data) and np.array_equal(coo.coords, before.coords)
    stored = np.full((4, 3), np.nan)
    stored[coo.coords] = coo.toarray()[coo.coords]
    assert_same_factors(factors_of(coo, "stored"), factors_of(stored))


def _memory_mapped(x, folder):
    np.save(folder / "x.npy", x)
    return np.load(folder / "x.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "convert",
    [
        lambda x, _: x.astype(np.int8),
        lambda x, _: x.astype(bool),
        lambda x, _: x.astype(">f8"),
        lambda x, _: x.astype(object),
        lambda x, _: np.asfortranarray(x),
        lambda x, _: x.repeat(2, axis=1)[:, ::2],
        lambda x, _: np.broadcast_to(x, x.shape),
        _memory_mapped,
    ],
)
def test_any_dtype_and_layout_is_as_a_float_copy(convert, tmp_path, route):
    x = (make_case(MODELS["cp"])[0]["X"] > 0) * 1.0
    given = convert(x, tmp_path)
    assert_same_factors(factors_of(given), factors_of(x.copy()), rtol=0)
    assert np.array_equal(given, x)


def test_xarray_names_its_modes_and_binds_to_equations_by_name():
    datasets, start, rank = make_case(MODELS["cp"])
    array = xarray.DataArray(datasets["X"], dims=["i", "j", "k"])
    assert list(factors_of(array)) == ["i", "j", "k"]
    estimator = TensorFactorizer(rank, model=MODELS["cp"], init=start, max_iter=3, tol=0)
    expected = estimator.fit(array).predict_links()
    np.testing.assert_allclose(
        estimator.fit(array.transpose("k", "i", "j")).predict_links(), expected.transpose(2, 0, 1)
    )


ONES = np.ones((4, 3))


@pytest.mark.parametrize(
    "datasets, masks, options, message",
    [
        ({"a": ONES, "b": -ONES}, None, {}, 'Negative values in data: "b"'),
        ({"a": [[np.nan, -1], [1, 1]]}, None, {}, r'Negative values in data: "a".*\(0, 1\)'),
        ({"a": scipy.sparse.csr_array(-ONES)}, None, {}, 'Negative values in data: "a"'),
        ({"a": ONES * np.inf}, None, {}, 'Infinite values in data: "a"'),
        ({"a": ONES, "b": ONES.T}, None, {"modes": {"a": ("u", "v"), "b": ("u", "w")}}, '"b" has 3 rows on mode "u"'),
        ({"a": ONES, "b": np.ones((3, 9))}, None, {}, "modes={'a': .'a_0', 'a_1'., 'b': .'a_1', 'b_1'.}"),
        ({"a": ONES, "b": ONES}, None, {"modes": {"a": ("u", "v"), "b": ("x", "y")}}, "No path of shared factors"),
        ({"a": ONES, "b": ONES}, None, {"modes": {"a": ("u", "v")}}, '"b" have no names'),
        ({"a": ONES}, None, {"modes": {"a": ("u",)}}, "one string for each axis"),
        ({"links": ONES}, {"link": ONES}, {}, '`masks` names "link".*Did you mean "links"'),
        ({"a": ONES}, None, {"p": {"b": 1}}, '`p` names "b"'),
        ({"a": ONES}, None, {"weights": {"b": 1}}, '`weights` names "b"'),
        ({"a": ONES}, None, {"target": "b"}, '`target` names "b"'),
        ({"a": ONES}, None, {"weights": 0}, "has weight 0"),
        ({"a": ONES, "b": ONES * np.nan}, None, {}, '"b" has no observed cell'),
        ({"a": ONES}, {"a": 0 * ONES}, {}, '"a" has no observed cell'),
        ({"a": ONES}, {"a": ONES / 2}, {}, 'mask of "a" holds 0.5'),
        ({"a": ONES}, {"a": np.ones(4)}, {}, r"does not broadcast.*\(4, 1\)"),
        ({"a": ONES}, {"a": "stored"}, {}, "for a sparse dataset"),
        ({"a": np.eye(3)}, None, {"p": 2}, '"a" has 6 observed zeros.*Use p < 2'),
        ({"a": scipy.sparse.eye(3)}, None, {"p": 2.5}, '"a" has 6 observed zeros'),
        ({"a": [["1", "2"]]}, None, {}, '"a" holds text'),
        ({"a": [[1, 2], [3]]}, None, {}, "not a rectangular array"),
        ({1: ONES}, None, {}, "string names"),
        ({}, None, {}, "empty"),
        (ONES, None, {"p": 3.5}, "`p` must be a number from 0 to 3"),
        (ONES, None, {"rank": 2.5}, "`rank` must be a whole number"),
        (ONES, None, {"model": "CP"}, 'Did you mean "cp"'),
        (ONES, None, {"init": {"row": ONES}}, "has shape"),
        ({"a": ONES}, None, {"model": MATRIX}, '`model` names "X"'),
        ({"X": np.ones((2, 2, 2))}, None, {"model": MATRIX}, "one index for each axis"),
        ({"A": ONES, "X": ONES}, None, {"model": MATRIX}, "cannot be the target"),
        ({"X": ONES, "A": ONES * np.nan}, None, {"model": MATRIX}, '"A" must be fully observed'),
    ],
)
def test_bad_input_gets_a_clear_error(datasets, masks, options, message):
    with pytest.raises(ValueError, match=message):
        CoupledTensorFactorizer(**options).fit(datasets, masks=masks)


def test_doubtful_input_gets_a_warning():
    with pytest.warns(UserWarning, match=r"(?s)another axis.*b\[row, b_1\]"):
        CoupledTensorFactorizer(2).fit({"a": np.ones((4, 4)), "b": ONES})
    with pytest.warns(UserWarning, match='No equation uses "spare"'):
        CoupledTensorFactorizer(2, model=MATRIX).fit({"X": ONES, "spare": ONES})


def test_a_dict_as_y_is_taken_for_misplaced_masks():
    with pytest.raises(ValueError, match="use `masks=`"):
        CoupledTensorFactorizer().fit({"a": ONES}, {"a": ONES})
