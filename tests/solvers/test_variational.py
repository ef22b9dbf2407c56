import numpy as np
import pandas as pd
import pytest
from scipy.special import kl_div

from sklearn_gctf import CoupledTensorFactorizer, TensorFactorizer
from tests import reference
from tests.cases import MODELS, assert_never_rises, assert_same_factors, make_case, paper_fit, planted_counts

WITHOUT_REPEATS = [name for name in MODELS if name != "repeated"]


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("name", WITHOUT_REPEATS)
@pytest.mark.interpreted
def test_every_engine_equals_the_reference_and_the_bound_never_falls(name, missing, route):
    datasets, start, rank = make_case(MODELS[name], missing=missing)
    weights = dict(zip(datasets, [1.5, 0.4, 2], strict=False))
    fitted = paper_fit(MODELS[name], datasets, start, rank, 12, solver="vb", prior=0.6, weights=weights)
    means, shapes, loss = reference.fit_variational(
        MODELS[name], datasets, start, 12, weights, 0.6, fitted.state_.scales
    )
    assert_same_factors(fitted.factors_, means)
    assert_same_factors(fitted.state_.posterior, shapes)
    assert fitted.loss_ == pytest.approx(loss, rel=1e-10)
    assert_never_rises(fitted.loss_curve_)


@pytest.mark.kernels
@pytest.mark.parametrize("prior", [1e-3, 0.05, 50])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_the_bound_never_falls_at_extremes(prior, scale):
    x = make_case(MODELS["cp"], missing=0.2)[0]["X"] * scale
    assert_never_rises(
        TensorFactorizer(4, solver="vb", prior=prior, max_iter=100, tol=0, random_state=0).fit(x).loss_curve_
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_REPEATS)
def test_the_deviation_is_that_of_samples_from_the_posterior(name):
    datasets, start, rank = make_case(MODELS[name], missing=0.3)
    fitted = paper_fit(MODELS[name], datasets, start, rank, 10, solver="vb", prior=2)
    random, (axes, [(_, terms)]) = np.random.default_rng(0), reference.parse(MODELS[name])["X"]
    draws = {n: random.gamma(a, fitted.factors_[n] / a, (20_000, *a.shape)) for n, a in fitted.state_.posterior.items()}
    samples = reference.einsum(
        [(draws[f], "z" + own) if f in draws else (datasets[f], own) for f, own in terms], "z" + axes
    )
    scores, deviations = fitted.predict_links(return_std=True)
    np.testing.assert_allclose(scores, samples.mean(axis=0), rtol=0.03)
    np.testing.assert_allclose(deviations, samples.std(axis=0), rtol=0.05)
    at = np.argwhere(scores > 0)[::7]
    np.testing.assert_allclose(fitted.predict_links(cells=at, return_std=True)[1], deviations[tuple(at.T)])


def test_less_data_means_more_doubt_for_fitted_folded_and_unknown_entities():
    x = np.random.default_rng(0).poisson(np.arange(1, 21)[:, None] * np.ones(200)).astype(float)
    x[:3] = x[9]
    x[1, 2:] = x[2] = np.nan
    fitted = TensorFactorizer(1, solver="vb", modes=("i", "j"), random_state=0).fit(x)
    own, folded = (fitted.predict_links(X, return_std=True)[1][:3].mean(axis=1) for X in (None, x))
    assert own[0] < own[1] < own[2]
    np.testing.assert_allclose(folded, own, rtol=0.02)
    stranger = pd.DataFrame({"i": 99, "j": range(200)})
    assert fitted.predict_links(cells=stranger, unknown="average", return_std=True)[1].mean() == pytest.approx(
        own[2], rel=0.02
    )
    np.testing.assert_allclose(fitted.transform(x[[1]]), fitted.transform(x)[[1]], rtol=1e-9)


def test_components_without_support_die_out():
    x, hidden = planted_counts(0)
    right, generous = (TensorFactorizer(rank, solver="vb", random_state=0).fit(x, masks=~hidden) for rank in (5, 20))
    assert (generous.component_shares()["share"] > 0.01).sum() in (5, 6)
    assert kl_div(x, generous.predict_links())[hidden].sum() < 1.05 * kl_div(x, right.predict_links())[hidden].sum()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"p": 0}, "needs p=1"),
        ({"p": {"X": 2}}, "needs p=1"),
        ({"prior": 0}, "gamma shape"),
        ({"model": MODELS["repeated"]}, 'repeats "A"'),
    ],
)
def test_what_it_cannot_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        CoupledTensorFactorizer(2, solver="vb", **options).fit(make_case(MODELS["repeated"])[0])


def test_other_solvers_have_no_deviation():
    with pytest.raises(ValueError, match='solver="vb"'):
        TensorFactorizer(2).fit(np.eye(3)).predict_links(return_std=True)
