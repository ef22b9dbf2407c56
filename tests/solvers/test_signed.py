"""The solvers for signed factors, beside answers that other libraries give."""

import numpy as np
import pytest
import scipy.sparse
import tensorly
from sklearn.linear_model import LogisticRegression, Ridge
from tensorly.decomposition import parafac

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer
from sklearn_gctf.data.boxes import zero_sample
from sklearn_gctf.solvers import alternating
from tests import reference
from tests.cases import MODELS, SUMS, assert_never_rises, assert_same_factors, huge_sparse, make_case

MATRIX = "X[i, j] = A[i, r] * B[j, r]"


def planted(shape, rank, noise, seed=0):
    random = np.random.default_rng(seed)
    full = tensorly.cp_to_tensor((None, [random.normal(size=(n, rank)) for n in shape]))
    return full / full.std(), full / full.std() + noise * random.normal(size=shape), random


@pytest.mark.parametrize("is_sparse", [False, True])
def test_known_attributes_alone_give_scikit_learns_linear_models(is_sparse):
    random = np.random.default_rng(0)
    shape = (3000, 30) if is_sparse else (200, 5)
    F = random.normal(size=shape) * np.geomspace(0.3, 5, shape[1]) * (random.random(shape) < (0.1 if is_sparse else 1))
    y, counts = F @ random.normal(size=shape[1]) / 3 + 1 + random.normal(size=len(F)), random.integers(4, size=len(F))
    for options, values, peer in [
        ({"loss": "logistic"}, y > 0, LogisticRegression(C=1 / 2.5, tol=1e-10, solver="newton-cholesky")),
        ({"p": 0, "signed": True}, 100 * y, Ridge(2.5)),
    ]:
        ours = CoupledTensorFactorizer(model="y[i] = F[i, g] * w[g] + c[]", ridge=2.5, tol=1e-12, **options)
        ours.fit({"y": values, "F": scipy.sparse.csr_array(F) if is_sparse else F}, cell_weights={"y": counts})
        peer.fit(F, values, sample_weight=counts)
        np.testing.assert_allclose(ours.factors_["w"], peer.coef_.ravel(), rtol=1e-4, atol=1e-6)
        np.testing.assert_allclose(ours.factors_["c"], peer.intercept_, rtol=1e-4)


@pytest.mark.parametrize("init", ["auto", "random"])
def test_an_unpenalised_matrix_reaches_the_truncated_svd(init, route):
    x = planted((40, 30), 6, 0.3)[1]
    fitted = TensorFactorizer(4, model=MATRIX, p=0, signed=True, ridge=0, init=init, tol=1e-9, random_state=0).fit(x)
    assert fitted.loss_ == pytest.approx((np.linalg.svd(x)[1][4:] ** 2).sum() / 2, rel=1e-6)
    assert fitted.loss_ == pytest.approx(((fitted.predict_links() - x) ** 2).sum() / 2)


@pytest.mark.parametrize("share", [1, 0.5])
def test_signed_cp_reaches_the_loss_of_parafac(share):
    _, x, random = planted((14, 12, 10), 4, 0.2)
    mask = random.random(x.shape) < share
    theirs = tensorly.cp_to_tensor(parafac(x * mask, 4, mask=mask * 1.0, n_iter_max=300))
    fitted = TensorFactorizer(4, model=MODELS["cp"], loss="squared", ridge=0, random_state=0).fit(x, masks=mask)
    assert fitted.loss_ <= 1.0001 * ((theirs - x)[mask] ** 2).sum() / 2


@pytest.mark.parametrize("share, n_steps", [(1, 0), (0.6, 12)])
def test_a_row_update_solves_each_row_with_its_bias(share, n_steps, monkeypatch):
    """On a complete box it is exact, with no conjugate gradients."""
    monkeypatch.setattr(alternating, "_CG_STEPS", n_steps)
    model = "X[i, j] = A[i, r] * B[j, r] + a[i] + b[j]"
    datasets, start, rank = make_case(model, missing=1 - share)
    fitted = TensorFactorizer(rank, model=model, loss="squared", ridge=0.5, init=start, max_iter=1).fit(datasets)
    ridges, design = fitted.state_.ridges, np.column_stack([start["B"], np.ones(6)])
    for i, row in enumerate(datasets["X"] - start["b"]):
        seen = design[~np.isnan(row)]
        expected = np.linalg.solve(
            seen.T @ seen + np.diag([ridges["A"]] * 4 + [ridges["a"]]), seen.T @ row[~np.isnan(row)]
        )
        np.testing.assert_allclose([*fitted.factors_["A"][i], fitted.factors_["a"][i]], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["biases", "built rows", "repeated", "coupled"])
@pytest.mark.parametrize("options", [{"loss": "logistic"}, {"loss": "squared"}, {"p": 0, "signed": ["a"], "prior": 0}])
def test_the_loss_never_rises_and_ends_where_the_reference_is_flat(name, options):
    model = SUMS[name].replace("c[]", "a[i]")
    datasets, _, rank = make_case(model, missing=0.2)
    datasets = {n: np.minimum(x, 1) if n in "XY" else x for n, x in datasets.items()}
    fitted = CoupledTensorFactorizer(
        rank, model=model, weights=1, ridge=0.3, tol=1e-12, max_iter=2000, random_state=0, **options
    ).fit(datasets)
    assert np.all(np.diff(fitted.loss_curve_) <= 0)
    p, ridges = {"X": "logistic" if options.get("loss") == "logistic" else 0, "Y": 0}, fitted.state_.ridges
    penalty = sum(ridges[n] * (z**2).sum() / 2 for n, z in fitted.factors_.items())
    assert fitted.loss_ == pytest.approx(reference.loss(model, datasets, fitted.factors_, p, is_signed=True) + penalty)
    for factor, slope in reference.gradient(model, datasets, fitted.factors_, p).items():
        z, is_signed = fitted.factors_[factor], factor in options.get("signed", [factor])
        assert is_signed or z.min() >= 0
        assert np.abs((slope + ridges[factor] * z) * (1 if is_signed else z)).max() < 2e-4


def of_mixed_signs(rank, seed):
    settings = {"p": {"X": 0}, "signed": ["a", "B"], "weights": 1, "prior": 0, "ridge": 0, "max_iter": 40}
    return CoupledTensorFactorizer(rank, model=SUMS["coupled"], random_state=seed, **settings)


@pytest.mark.parametrize("seed", [13, 14, 39, 803])
def test_a_folded_row_stays_settled_while_its_non_negative_entries_vanish(seed):
    datasets, _, rank = make_case(SUMS["coupled"])
    fitted = of_mixed_signs(rank, seed).fit(datasets)
    rows = fitted.transform(datasets)
    assert rows.min() < 1e-6
    np.testing.assert_allclose(fitted.inverse_transform(rows), fitted.predict_links(), atol=0.2)


def test_a_side_dataset_without_a_signed_factor_keeps_its_loss():
    datasets, _, rank = make_case(SUMS["coupled"])
    fitted = of_mixed_signs(rank, 0).fit(datasets)
    assert_never_rises(fitted.loss_curve_)
    assert fitted.loss_ == pytest.approx(
        reference.loss(SUMS["coupled"], datasets, fitted.factors_, {"X": 0, "Y": 1}, 1, True)
    )
    assert (
        fitted.factors_["B"].min() < 0 <= fitted.factors_["A"].min() and np.isfinite(fitted.transform(datasets)).all()
    )


def test_popular_and_rare_entities_converge_together():
    random = np.random.default_rng(0)
    full = random.normal(size=(400, 3)) @ random.normal(size=(3, 200))
    seen = random.random(full.shape) < np.outer(np.geomspace(1, 0.03, 400), np.geomspace(1, 0.1, 200))
    x = np.where(seen, random.logistic(size=full.shape) < full, np.nan)
    short, long = (TensorFactorizer(3, loss="logistic", max_iter=n, tol=0, random_state=0).fit(x) for n in (40, 400))
    gaps = np.abs(short.predict_links() - long.predict_links()).mean(axis=1)
    assert gaps[:40].mean() < 0.003 and gaps[-40:].mean() < 0.003


@pytest.mark.parametrize("noise, most", [(0.02, 0.05), (0.3, 0.3)])
def test_the_automatic_ridge_follows_the_noise(noise, most):
    full, x, random = planted((60, 40), 3, noise)
    seen = random.random(x.shape) < 0.6
    fitted = TensorFactorizer(5, p=0, signed=True, random_state=0).fit(x, masks=seen)
    assert np.sqrt(((fitted.predict_links() - full)[~seen] ** 2).mean()) < most


@pytest.mark.parametrize("scale, shift, dtype", [(1e-60, 0, "f8"), (1e60, 0, "f8"), (1e15, 0, "f4"), (1, 1000, "f8")])
def test_the_unit_and_the_origin_of_a_signed_target_do_not_matter(scale, shift, dtype):
    _, x, random = planted((30, 20), 2, 0.3)
    x[random.random(x.shape) < 0.3] = np.nan
    estimator = TensorFactorizer(2, p=0, signed=True, init="random", tol=1e-9, random_state=0)
    expected = estimator.fit(x).predict_links()
    scores = estimator.fit((scale * x + shift).astype(dtype)).predict_links()
    assert scores.dtype == dtype
    np.testing.assert_allclose((scores.astype("f8") - shift) / scale, expected, atol=5e-3)


def test_sampled_zeros_stand_for_all_of_them(monkeypatch):
    random = np.random.default_rng(0)
    groups = random.integers(5, size=(2, 600))
    x = random.random((600, 600)) < 0.03 * (groups[0][:, None] == groups[1]) * random.gamma(2, 0.5, 600)
    x = np.where(random.random(x.shape) < 0.02, np.nan, x)
    exact = TensorFactorizer(5, loss="logistic", max_iter=40, random_state=0).fit(x)
    for name, value in {"_SMALL_BOX": 0, "_FEWEST": 0, "_A_LINK": 30, "_BLOCK": 9999}.items():
        monkeypatch.setattr(zero_sample, name, value)
    estimator = TensorFactorizer(5, loss="logistic", init=exact.factors_, max_iter=0)
    losses = [estimator.set_params(random_state=seed).fit(x).loss_ for seed in range(4)]
    assert len(set(losses)) == 4 and losses == pytest.approx([exact.loss_] * 4, rel=0.003)
    assert estimator.fit(scipy.sparse.csr_array(x)).loss_ == pytest.approx(losses[-1], rel=1e-12)
    np.testing.assert_allclose(estimator.transform(x[:5]), exact.transform(x[:5]), atol=1e-6)  # fold-in takes them all


def test_a_huge_box_is_fitted_alike_on_any_number_of_threads():
    x = huge_sparse((30_000, 20_000), 20_000).astype(bool)
    one, two = (TensorFactorizer(2, loss="logistic", max_iter=3, n_threads=n, random_state=0).fit(x) for n in (1, 2))
    assert_same_factors(one.factors_, two.factors_, rtol=0)
    assert 0.5 < one.predict_links(cells=np.random.default_rng(0).integers(20_000, size=(999, 2))).mean() * 30_000 < 2
