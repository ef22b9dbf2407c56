"""A fitted model as plain values, and back. Nothing read is trusted: kernels index by its shapes."""

from collections.abc import Mapping
from dataclasses import astuple, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._typing import Shape
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.model import Equation, Model, Term
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.run import SOLVERS


def _to_record(fitted: Fitted) -> dict[str, Any]:
    """Take a fitted model apart."""
    model = fitted.model
    return {field.name: getattr(fitted, field.name) for field in fields(fitted)} | {
        "model": {
            "equations": list(map(astuple, model.equations)),
            "modes": model.modes,
            "dimensions": model.dimensions,
        },
        "entities": {mode: (e.labels, e.is_labelled, e.is_merged) for mode, e in fitted.entities.items()},
        "curve": np.array(fitted.curve, np.float64),
    }


class Owner(NamedTuple):
    """The estimator that a saved model belongs to."""

    kind: str
    parameters: dict[str, Any]
    defaults: dict[str, Any]
    container: str | None  # what `set_output` chose


def to_content(owner: Owner, fitted: Fitted) -> dict[str, Any]:
    """Return the content of a saved file."""
    return {
        "estimator": owner.kind,
        "parameters": owner.parameters,
        "container": owner.container,
        "fitted": _to_record(fitted),
    }


def from_record(record: dict[str, Any]) -> Fitted:
    """Put a fitted model together, and check that its parts agree."""
    stored = record["model"]
    equations = tuple(
        Equation(dataset, axes, tuple(Term(*term) for term in terms)) for dataset, axes, terms in stored["equations"]
    )
    rebuilt: dict[str, Any] = {
        "model": Model(equations, stored["modes"], stored["dimensions"]),
        "entities": {mode: Entities(*parts) for mode, parts in record["entities"].items()},
        "curve": list(map(float, record["curve"].tolist())),
        "loss": float(record["loss"]),
    }
    fitted = Fitted(**record | rebuilt)
    _check_arrays(fitted)
    _check_equations(fitted)
    _check_numbers(fitted)
    return fitted


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not fit the model")


def check_factors(factors: Mapping[str, Any], shapes: Mapping[str, Shape], what: str) -> None:
    """Refuse arrays that are not exactly these factors."""
    _require({name: array.shape for name, array in factors.items()} == shapes, what)
    for array in factors.values():
        _require(array.dtype in (np.float32, np.float64) and np.isfinite(array).all() and array.min() >= 0, what)


def _check_arrays(fitted: Fitted) -> None:
    model, sizes = fitted.model, {mode: len(entities) for mode, entities in fitted.entities.items()}
    _require(all(isinstance(entities.labels, pd.Index) for entities in fitted.entities.values()), "the labels")
    for arrays, names, what in [
        (fitted.factors, model.factors, "the factors"),
        (fitted.known, model.known, "the known factors"),
        (fitted.posterior, model.factors if fitted.solver == "vb" else (), "the posterior shapes"),
    ]:
        check_factors(arrays, {name: model.shape(name, sizes) for name in names}, what)
    _require(fitted.links is None or links.fit_in(fitted.links, fitted.view().shape), "the links")
    pairs = symmetry.same_mode_pairs(model.modes[fitted.target])
    _require(isinstance(fitted.undirected, tuple) and set(fitted.undirected) <= set(pairs), "the undirected axes")


def _check_equations(fitted: Fitted) -> None:
    model = fitted.model
    _require(fitted.target in model.datasets and set(model.modes) == {*model.datasets, *model.known}, "the datasets")
    for name in model.modes:
        _require(all(isinstance(n, str) for names in fitted.aliases(name) for n in names), "the names of axes")
    for equation in model.equations:
        view = fitted.view(equation.dataset)
        product = view.product
        _require(len(equation.terms) <= limits.MAX_FACTORS and set(equation.factors) & set(model.factors), "the terms")
        _require(product.shape_of(product.axes) == view.shape, "the axes")
        for own, operand in zip(product.operands, view.operands, strict=True):
            _require(product.shape_of(own) == operand.shape and 0 < len(set(own)) == len(own), "the indices")


def _check_numbers(fitted: Fitted) -> None:
    model = fitted.model
    _require(fitted.solver in SOLVERS and 0 <= fitted.prior < np.inf, "the solver and prior")
    _require(1 <= fitted.link_weight < np.inf, "the link weight")
    _require(all(name in model.factors and 0 <= ridge < np.inf for name, ridge in fitted.ridges.items()), "the ridges")
    _require(isinstance(fitted.unused, tuple) and all(isinstance(name, str) for name in fitted.unused), "the names")
    for name in model.datasets:
        _require(0 <= fitted.p[name] <= 3 and 0 <= fitted.weights[name] < np.inf, "the losses and weights")
        moved = set(model.equation(name).factors) & set(model.factors) if fitted.weights[name] else ()
        _require(all(0 < fitted.scales[factor] < np.inf for factor in moved), "the scales")
