import numpy as np
import pytest
import scipy.optimize
import tensorly
from sklearn.decomposition import NMF
from tensorly.decomposition import non_negative_parafac

from sklearn_gctf import TensorFactorizer
from sklearn_gctf.losses import Beta
from sklearn_gctf.model import parse
from sklearn_gctf.model.lowering import lower
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.multiplicative import step_exponent
from sklearn_gctf.solvers.objective import Objective
from tests.cases import MODELS, assert_never_rises, assert_same_factors, make_case, paper_fit


@pytest.mark.parametrize(
    "uses, prior, exponent",
    [
        ([(1, 0)], 0, 1),
        ([(1, 0.5)], 0, 1),
        ([(1, 1)], 0, 1),
        ([(1, 1.5)], 0, 1 / 1.5),
        ([(1, 3)], 0, 1 / 3),
        ([(1, 0), (1, 1)], 0, 1 / 2),
        ([(2, 0)], 0, 1 / 4),
        ([(2, 1)], 0, 1 / 2),
        ([(1, 1)], 1, 1),
        ([(1, 0)], 1, 1 / 2),
    ],
)
def test_the_step_exponent(uses, prior, exponent):
    equations = [parse("X[i] = " + " * ".join(["A[i]"] * count))[0] for count, _ in uses]
    losses = tuple(
        DatasetLoss(None, lower(own, {"A": (2,)}), Beta(p), 1) for own, (_, p) in zip(equations, uses, strict=True)
    )
    assert step_exponent("A", Objective(losses, ("A",), {"A": 1}, prior)) == pytest.approx(exponent)


@pytest.mark.parametrize("p", [0, 1, 2])
def test_a_matrix_gives_scikit_learns_nmf(p):
    model = "X[i, j] = W[i, r] * H[r, j]"
    datasets, start, rank = make_case(model, zeros=0)
    nmf = NMF(rank["r"], solver="mu", beta_loss=2 - p, init="custom", max_iter=20, tol=0)
    W = nmf.fit_transform(datasets["X"], W=start["W"].copy(), H=start["H"].copy())
    fitted = paper_fit(model, datasets, start, rank, 20, p=p)
    assert_same_factors(fitted.factors_, {"W": W, "H": nmf.components_})
    assert fitted.loss_ == pytest.approx(nmf.reconstruction_err_**2 / 2)


def test_a_tensor_gives_tensorlys_non_negative_parafac():
    datasets, start, rank = make_case(MODELS["cp"])
    init = tensorly.cp_tensor.CPTensor((None, [z.copy() for z in start.values()]))
    expected = non_negative_parafac(datasets["X"], rank["r"], n_iter_max=20, init=init, tol=0).factors
    fitted = paper_fit(MODELS["cp"], datasets, start, rank, 20, p=0)
    assert_same_factors(fitted.factors_, dict(zip("ABC", expected, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("powers", [(0, 0, 0), (1, 1, 1), (0, 1, 2), (3, 0.5, 1.5), (2, 3, 0)])
@pytest.mark.parametrize("prior", [0, 0.7])
@pytest.mark.parametrize("solver", ["mu", "auto"])
def test_the_objective_never_rises_with_mixed_losses_and_repeated_factors(solver, prior, powers):
    model = MODELS["repeated"] + "\nY[i, m] = A[i, p] * D[m, p]\nZ[i, h] = A[i, p] * A[h, p]"
    p = dict(zip("XYZ", powers, strict=True))
    fitted = paper_fit(model, *make_case(model, zeros=0, missing=0.2), 80, p=p, solver=solver, prior=prior)
    assert_never_rises(fitted.loss_curve_)
    assert fitted.loss_ < fitted.loss_curve_[0]


@pytest.mark.parametrize("p", [0, 1])
def test_planted_factors_are_recovered(p):
    random = np.random.default_rng(0)
    planted = [random.gamma(0.5, size=(n, 3)) for n in (20, 15, 10)]
    x = np.einsum("ir,jr,kr->ijk", *planted)
    estimator = TensorFactorizer(3, p=p, solver="mu", prior=0, max_iter=1000, tol=1e-9, n_init=3, random_state=0)
    found = estimator.fit(x, masks=random.random(x.shape) < 0.6).factors_.values()
    cosines = [
        (a / np.linalg.norm(a, axis=0)).T @ (b / np.linalg.norm(b, axis=0)) for a, b in zip(planted, found, strict=True)
    ]
    congruence = np.prod(cosines, axis=0)
    assert congruence[scipy.optimize.linear_sum_assignment(-congruence)].min() > 0.999


def test_an_exact_zero_in_the_start_stays_zero():
    datasets, start, rank = make_case(MODELS["cp"])
    start["A"][0, 1] = 0
    assert paper_fit(MODELS["cp"], datasets, start, rank).factors_["A"][0, 1] == 0
