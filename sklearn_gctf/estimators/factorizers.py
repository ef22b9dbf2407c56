"""The two public estimators: their parameters and documentation."""

from collections.abc import Collection, Mapping
from typing import Any

from sklearn_gctf._text import quoted
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.errors import InputError
from sklearn_gctf.estimators.base import BaseFactorizer
from sklearn_gctf.evaluation.cells import Cells
from sklearn_gctf.model import Rank


class CoupledTensorFactorizer(BaseFactorizer):
    """Factorise a target and its side datasets together, and score the target's missing links.

    Each dataset is approximated by a product of factors, or a sum of products; datasets are coupled by sharing
    factors, which are non-negative unless they are `signed`. ``solver="mu", prior=0, weights=1`` is the rule of Ermis,
    Acar and Cemgil.

    Parameters
    ----------
    rank : int or dict, default=16
        The size of every latent index, or a dict by latent index (for "tucker", by mode).
    model : str, default="cp"
        "cp", "tucker", "complex" (for directed links), or equations such as ``X[i, j] = A[i, r] * B[j, r] + c[]``, one
        a line. A signed preset has biases, and builds rows from `Attributes` and a `Similarity`.
    modes : dict, optional
        For each dataset, the names of its axes; axes of one name share a factor. Equations, Tables and
        xarray carry their own names. With no names at all, datasets share their first axis.
    target : str, optional
        The dataset whose links are predicted. By default that of `Cells`, else the first.
    p : float or dict, default=1
        The loss, from 0 to 3: 0 Euclidean, 1 Kullback-Leibler, 2 Itakura-Saito. A dataset that a dict
        leaves out has 1.
    loss : {"logistic", "squared", "softmax"} or dict, optional
        A loss for signed scores, in place of `p`: the target's, or a dict by dataset. Under "logistic" the equation
        gives the log-odds of values from 0 to 1. "squared" is ``p=0, signed=True``. Under "softmax", for the
        target of a CP or complex model, each link competes with the other entities of the last axis, or of both axes of
        a mode that repeats; its solver is stochastic, so the objective may rise.
    signed : "auto", bool or list of str, default="auto"
        Whether factors may be negative, or the names of those that may. "auto" signs them under `loss` and "complex".
        A signed target needs `loss` or p = 0, and a side dataset that uses a signed factor gets the squared loss.
    weights : "auto", float or dict, default="auto"
        The weight of each dataset's loss. "auto" balances units and sizes, and may stand in a dict too.
        A dataset that a dict leaves out has 1; one of weight 0 has no effect.
    side_share : float, default=0.1
        Under an automatic weight, the most that a side dataset's links count for, as a share of the target's.
        Search it upwards where side data says more than the links do.
    prior : "auto" or float, default="auto"
        The strength `a` of a gamma prior on non-negative factors: each entry `z` adds ``a * (z/s - log(z/s) - 1)``,
        where `s` is a scale fixed for its factor from the data's mean. Under "vb" it is the gamma shape.
    ridge : "auto", float or dict, default="auto"
        Adds ``ridge * z**2 / 2`` for each entry `z`, as ALS does, scaled to the target's unit and weight. A dict is by
        factor. "auto" is 0 for a non-negative factor, and follows the size of the data for a signed one. A signed
        intercept has none unless a dict names it. It is the first thing to search in a signed model. Under
        "softmax", each link adds ``ridge * abs(z)**3`` for each entry of its rows instead, and "auto" is 0.03.
    link_weight : float, default=1
        How many times each non-zero cell of the target counts, where a zero counts once: the confidence of
        implicit feedback. Above 1, scores overstate the values.
    solver : {"auto", "mu", "vb"}, default="auto"
        "mu" is the multiplicative rule, "auto" minimises the same objective in fewer sweeps, and "vb" is
        variational Bayes, for p = 1. Only "auto" takes signed factors.
    init : {"auto", "svd", "random"} or dict, default="auto"
        The start, or a dict of factor arrays. "auto" is the SVD start where the target is CP or Tucker, in
        memory and not logistic, and random otherwise.
    n_init : int, default=1
        The number of starts; all but the first are random. The lowest objective is kept.
    max_iter : int, default=500
        The most sweeps from each start.
    tol : float, default=1e-5
        Stop when a sweep changes the objective by at most this share. 0 runs exactly `max_iter` sweeps.
    warm_start : bool, default=False
        Go on from the earlier fit. Rows are matched by label, and new labels start by fold-in.
    output : {"rows", "cells"}, default="rows"
        What `transform` returns.
    n_threads : int, optional
        By default every core, within the caps that joblib sets. It never changes the result.
    verbose : int, default=0
        Whether to show a progress bar.
    random_state : int, RandomState or None, default=None
        Seeds the starts.

    Attributes
    ----------
    factors_ : dict
        Each fitted factor, by name. An entity that no observed cell touches has the mean of the other rows.
    model_ : Model
        Prints as its equations; ``model_.coupling_matrix`` tells which dataset uses which factor.
    labels_ : dict
        For each mode, a `pandas.Index` of its entities, in the order of the factors' rows.
    weights_ : dict
        The weight that each dataset had.
    prior_ : float
        The strength that the prior had.
    loss_ : float
        The objective at the end, penalty included. Under "vb", the negative bound, up to a constant.
    loss_curve_ : list of float
        The objective after each sweep.
    n_iter_ : int
        The number of sweeps.
    state_ : object
        All that the fit left, for the package's own scorers and plots. Its form may change.
    n_features_in_ : int
        The size of the target's second axis.
    feature_names_in_ : ndarray of str
        The labels of that axis, if they are all strings.

    Examples
    --------
    >>> from sklearn_gctf.datasets import make_coupled_links
    >>> data = make_coupled_links(random_state=0)
    >>> CoupledTensorFactorizer(rank=4, modes=data.modes, random_state=0).fit(data.datasets).model_
    links[user, location, activity] = user[user, r] * location[location, r] * activity[activity, r]
    visits[user, place] = user[user, r] * place[place, r]
    features[location, feature] = location[location, r] * feature[feature, r]
    """

    def __init__(
        self,
        rank: Rank = 16,
        *,
        model: str = "cp",
        modes: Any = None,
        target: str | None = None,
        p: float | Mapping[str, float] = 1,
        loss: str | Mapping[str, str | None] | None = None,
        signed: bool | str | Collection[str] = "auto",
        weights: float | str | Mapping[str, float | str] = "auto",
        side_share: float = 0.1,
        prior: float | str = "auto",
        ridge: float | str | Mapping[str, float | str] = "auto",
        link_weight: float = 1,
        solver: str = "auto",
        init: str | Mapping[str, Any] = "auto",
        n_init: int = 1,
        max_iter: int = 500,
        tol: float = 1e-5,
        warm_start: bool = False,
        output: str = "rows",
        n_threads: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())


class TensorFactorizer(BaseFactorizer):
    """Factorise one matrix or tensor, which may be sparse or have missing cells.

    It is `CoupledTensorFactorizer` for one dataset, with the same methods and attributes.

    Parameters
    ----------
    rank : int or dict, default=16
        The size of every latent index, or a dict by latent index (for "tucker", by mode).
    model : str, default="cp"
        "cp", "tucker", "complex", or an equation.
    modes : tuple of str, optional
        The names of the axes; axes of one name share a factor.
    p, loss, signed, prior, ridge, link_weight, solver, init, n_init, max_iter, tol, warm_start
        As for `CoupledTensorFactorizer`.
    output, n_threads, verbose, random_state
        As for `CoupledTensorFactorizer`.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).poisson(2, (20, 6, 5))
    >>> TensorFactorizer(rank=3, random_state=0).fit_transform(X).shape
    (20, 3)
    """

    def __init__(
        self,
        rank: Rank = 16,
        *,
        model: str = "cp",
        modes: Any = None,
        p: float | Mapping[str, float] = 1,
        loss: str | Mapping[str, str | None] | None = None,
        signed: bool | str | Collection[str] = "auto",
        prior: float | str = "auto",
        ridge: float | str | Mapping[str, float | str] = "auto",
        link_weight: float = 1,
        solver: str = "auto",
        init: str | Mapping[str, Any] = "auto",
        n_init: int = 1,
        max_iter: int = 500,
        tol: float = 1e-5,
        warm_start: bool = False,
        output: str = "rows",
        n_threads: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def _check_input(self, X: Any) -> None:
        datasets = X if reading.is_collection(X) else [X]
        if isinstance(X, Cells):
            datasets = X.checked
        if len(datasets) > 1:
            raise InputError(
                f"TensorFactorizer takes one dataset, not {quoted(datasets)}.", in_python="Use CoupledTensorFactorizer."
            )
