"""The samples and the steps that make a mix cheap leave it what it would have been."""

import numpy as np
import pytest
import scipy.optimize

from sklearn_gctf.evaluation.folds import N_BLOCKS
from sklearn_gctf.evaluation.judges import Sheet
from sklearn_gctf.evaluation.list_rivals import weigh_above, weigh_rivals
from sklearn_gctf.selection.losses import ListLoss
from sklearn_gctf.selection.newton import bounded_step

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("n_free", [0, 3, 8])
def test_a_bounded_step_is_the_best_within_its_bounds(n_free):
    random = np.random.default_rng(n_free)
    design, wanted = random.normal(size=(30, 8)) * np.logspace(-2, 2, 8), 5 * random.normal(size=30)
    least = random.permutation(np.where(np.arange(8) < n_free, -np.inf, -0.01 * random.random(8)))
    best = scipy.optimize.lsq_linear(design, wanted, (least, np.inf), "bvls").x
    assert (best == least).any() == (n_free < 8)
    np.testing.assert_allclose(bounded_step(-design.T @ wanted, design.T @ design, least), best, rtol=1e-3, atol=1e-5)


def test_the_list_loss_has_the_gradient_and_the_covariance_of_its_chances():
    random, queries = np.random.default_rng(0), np.repeat([2, 5, 6], [4, 7, 5])
    columns, is_link = random.normal(size=(3, 16)), np.isin(np.arange(16), [0, 5, 6, 15])
    loss, point = ListLoss(queries, is_link, random.uniform(1, 3, 16), 1.0), random.normal(size=3)
    gradient, hessian = loss.derivatives(point @ columns, columns)
    np.testing.assert_allclose(gradient, scipy.optimize.approx_fprime(point, lambda at: loss.value(at @ columns)), 1e-4)
    # What is the same for all the cells of a query moves none of its chances.
    _, of_shifted = loss.derivatives(point @ columns, columns + queries)
    np.testing.assert_allclose(of_shifted, hessian, atol=1e-9)
    assert np.linalg.eigvalsh(hessian).min() > 0


def test_drawn_zeros_stand_for_all_and_every_link_stays():
    random, n_cells = np.random.default_rng(0), 40_000
    scores, values = random.exponential(size=n_cells), 1.0 * (random.random(n_cells) < 0.01)
    sheet = Sheet({0: scores}, values, np.full(n_cells, 2.0), np.arange(n_cells) % N_BLOCKS, appeals=scores + 0.3)
    thinned = sheet.among(np.ones(N_BLOCKS, bool), most_zeros=3000)
    assert np.count_nonzero(thinned.values == 0) == pytest.approx(3000, rel=0.1)
    assert thinned.weights[thinned.values > 0].tolist() == [2] * int(values.sum())
    assert thinned.weights @ thinned.scores[0] == pytest.approx(2 * scores.sum(), rel=0.05)


def test_rivals_include_each_signals_best_and_stand_for_all_that_are_open():
    random = np.random.default_rng(0)
    tiles, is_open = list(random.normal(size=(2, 200, 3001))), random.random((200, 3001)) < 0.9
    weights, _ = weigh_rivals(tiles, is_open, random)
    for tile in tiles:
        best = np.argsort(np.where(is_open, -tile, np.inf), axis=1)[:, :20]
        assert (np.take_along_axis(weights, best, axis=1) == 1).all()
    assert not weights[~is_open].any() and np.count_nonzero(weights) < 200 * 200
    assert weights.sum() == pytest.approx(is_open.sum(), rel=0.03)


def test_rivals_above_a_link_count_within_its_query_and_a_tie_counts_half():
    scores, weights = np.array([3.0, 1, 3, 5, 9, 0, 2]), np.array([0.0, 1, 2, 4, 8, 0, 16])
    above = weigh_above(scores, weights, np.array([0, 0, 0, 0, 4, 4, 4]), np.array([0, 5]))
    assert above.tolist() == [5, 24]
