import numpy as np
import pytest
import scipy.sparse

from sklearn_gctf import Cells
from sklearn_gctf.data.boxes import keys, ordering

pytestmark = pytest.mark.kernels


@pytest.fixture(autouse=True)
def _every_array_is_long(monkeypatch):
    monkeypatch.setattr(ordering, "_LONG", 1)
    monkeypatch.setattr(ordering, "_BLOCK", 100)


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (5000, 70_000), (2**31 - 1, 2**31 - 1), (2**30,) * 3])
def test_cells_are_sorted_joined_and_found_as_numpy_would(shape):
    random = np.random.default_rng(0)
    cells = random.integers(shape, size=(900, len(shape)))[random.integers(900, size=2000)].T.astype(keys.INDEX)
    order, distinct = keys.sorting(shape, cells), np.unique(cells, axis=1)
    np.testing.assert_array_equal(np.arange(2000) if order is None else order, np.lexsort(cells[::-1]))
    np.testing.assert_array_equal(keys.union(shape, cells[:, :50], cells[:, 50:]), distinct)
    places = np.arange(distinct.shape[1])
    np.testing.assert_array_equal(keys.locate(shape, distinct[:, ::3], distinct), np.where(places % 3, -1, places // 3))


@pytest.mark.parametrize("n", [0, 1, 2, 3, 64, 65, 1025])
def test_a_shuffle_is_numpys_and_leaves_the_generator_where_that_does(n):
    ours, theirs = np.random.default_rng(n), np.random.default_rng(n)
    columns = np.arange(n, dtype=np.int32), np.arange(n, dtype=np.float32)
    ordering.shuffle(ours, *columns)
    np.testing.assert_array_equal(columns, [theirs.permutation(n)] * 2)
    assert ours.integers(1000, size=3).tolist() == theirs.integers(1000, size=3).tolist()


def test_a_seed_draws_the_samples_that_it_was_released_with():
    x = scipy.sparse.eye_array(300, 200, format="csr")
    assert Cells(x, n_negatives=1000).indices[:4].tolist() == [[291, 133], [51, 51], [99, 185], [85, 127]]
