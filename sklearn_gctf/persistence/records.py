"""A fitted model as plain values, and back. Nothing read is trusted: kernels index by its shapes."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Shape
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, stored
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.losses import named_losses
from sklearn_gctf.model import Equation, Model, Use
from sklearn_gctf.model.binding import check_limits
from sklearn_gctf.model.expression import Part, Sum, Summand, indices_in
from sklearn_gctf.persistence import encoders
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.run import SOLVERS

# The keys of a record are the file format. They are written out, so that a new field of `Fitted` cannot change it.
_VERSION_1 = (
    *("model", "target", "entities", "factors", "known", "posterior", "links", "column_names", "unused"),
    *("p", "weights", "prior", "scales", "ridges", "link_weight", "solver", "loss", "curve"),
)
_VERSION_2 = (*_VERSION_1, "undirected", "took_masks")
# A model that has none of these leaves them out.
_OPTIONAL: dict[str, Any] = {"losses": {}, "signed": (), "encoders": {}}


def to_record(fitted: Fitted) -> dict[str, Any]:
    """Take a fitted model apart."""
    model = fitted.model
    record = {key: getattr(fitted, key) for key in (*_VERSION_2, *_OPTIONAL)} | {
        "model": {
            "equations": list(map(_equation_record, model.equations)),
            "modes": model.modes,
            "dimensions": model.dimensions,
        },
        "entities": {mode: (e.labels, e.is_labelled, e.is_merged) for mode, e in fitted.entities.items()},
        "known": {
            n: (f.shape, f.cells, f.values) if isinstance(f, SparseFactor) else f for n, f in fitted.known.items()
        },
        "encoders": {name: encoders.to_record(encoder) for name, encoder in fitted.encoders.items()},
        "curve": np.array(fitted.curve, np.float64),
    }
    return {key: value for key, value in record.items() if key not in _OPTIONAL or value}


def _equation_record(equation: Equation) -> tuple:
    """Write a product as a tuple of its uses, and a sum as a list of signs, each with the parts of its term."""

    def of(part: Part) -> Any:
        return (
            (part.factor, part.indices)
            if isinstance(part, Use)
            else [(s.sign, tuple(map(of, s.parts))) for s in part.summands]
        )

    return equation.dataset, equation.axes, tuple(map(of, equation.uses)) if equation.is_product else of(equation.right)


def _equation(dataset: str, axes: tuple[str, ...], right: Any) -> Equation:
    def of(part: Any) -> Any:
        if not isinstance(part, list):
            return Use(*part)
        require(part and all(sign in (1, -1) and parts for sign, parts in part), "the terms")
        return Sum(tuple(Summand(tuple(map(of, parts)), sign) for sign, parts in part))

    equation = Equation(dataset, axes, of(right if isinstance(right, list) else [(1, right)]))
    check_limits(equation)
    return equation


def _sparse_factor(shape: Shape, cells: Any, values: Any) -> SparseFactor:
    require(
        cells.dtype == np.int32 and links.fit_in(cells, shape) and cells.shape[1:] == values.shape, "the known factors"
    )
    return SparseFactor(shape, cells, values)


class Owner(NamedTuple):
    """The estimator that a saved model belongs to."""

    kind: str
    parameters: dict[str, Any]
    defaults: dict[str, Any]
    container: str | None  # what `set_output` chose


def to_content(owner: Owner, record: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a saved file."""
    return {
        "estimator": owner.kind,
        "parameters": owner.parameters,
        "container": owner.container,
        "fitted": record,
    }


def from_record(record: dict[str, Any]) -> Fitted:
    """Put a fitted model together, and check that its parts agree."""
    model = record["model"]
    require(set(_VERSION_2) <= set(record) <= {*_VERSION_2, *_OPTIONAL}, "the fields")
    equations = tuple(_equation(*parts) for parts in model["equations"])
    rebuilt: dict[str, Any] = {
        "model": Model(equations, model["modes"], model["dimensions"]),
        "entities": {mode: Entities(*parts) for mode, parts in record["entities"].items()},
        "known": {n: _sparse_factor(*own) if isinstance(own, tuple) else own for n, own in record["known"].items()},
        "encoders": {name: encoders.from_record(own) for name, own in record.get("encoders", {}).items()},
        "curve": list(map(float, record["curve"].tolist())),
        "loss": float(record["loss"]),
    }
    fitted = Fitted(**_OPTIONAL | record | rebuilt)
    _check_numbers(fitted)
    _check_arrays(fitted)
    _check_equations(fitted)
    return fitted


def require(holds: Any, what: str) -> None:
    """Refuse a part of a file that is not as it must be."""
    if not holds:
        raise ValueError(f"{what} do not fit the model")


def check_factors(factors: Mapping[str, Any], shapes: Mapping[str, Shape], signed: Container[str], what: str) -> None:
    """Refuse arrays that are not exactly these factors."""
    require({name: array.shape for name, array in factors.items()} == shapes, what)
    for name, values in ((name, stored(factor)) for name, factor in factors.items()):
        require(values.dtype in (np.float32, np.float64) and np.isfinite(values).all(), what)
        require(name in signed or values.min(initial=0) >= 0, what)


def _check_arrays(fitted: Fitted) -> None:
    model, sizes = fitted.model, {mode: len(entities) for mode, entities in fitted.entities.items()}
    require(all(isinstance(entities.labels, pd.Index) for entities in fitted.entities.values()), "the labels")
    unsigned = {f for equation in model.equations if equation.dataset not in fitted.losses for f in equation.factors}
    signed = {*fitted.signed, *model.known} - unsigned
    for arrays, names, what in [
        (fitted.factors, model.factors, "the factors"),
        (fitted.known, model.known, "the known factors"),
        (fitted.posterior, model.factors if fitted.solver == "vb" else (), "the posterior shapes"),
    ]:
        check_factors(arrays, {name: model.shape(name, sizes) for name in names}, signed, what)
    for name, encoder in fitted.encoders.items():
        require(fitted.known[name].shape[1:] == (len(encoder.attribute_names),), "the encodings")
    require(fitted.links is None or links.fit_in(fitted.links, fitted.view().shape), "the links")
    pairs = symmetry.same_mode_pairs(model.modes[fitted.target])
    require(isinstance(fitted.undirected, tuple) and set(fitted.undirected) <= set(pairs), "the undirected axes")


def _check_equations(fitted: Fitted) -> None:
    model = fitted.model
    require(fitted.target in model.datasets and set(model.modes) == {*model.datasets, *model.known}, "the datasets")
    for name in model.modes:
        require(all(isinstance(n, str) for names in fitted.aliases(name) for n in names), "the names of axes")
    for equation in model.equations:
        view = fitted.view(equation.dataset)
        require(
            set(equation.factors) & set(model.factors) and set(equation.axes) <= set(indices_in(equation.uses)),
            "the terms",
        )
        for _, positions in equation.right.expanded:
            sizes = dict(zip(equation.axes, view.shape, strict=True))
            for n in positions:
                indices, shape = equation.uses[n].indices, view.factors[n].shape
                require(len(set(indices)) == len(indices), "the indices")
                require(
                    all(sizes.setdefault(i, size) == size for i, size in zip(indices, shape, strict=True)),
                    "the indices",
                )
        require(len(set(equation.axes)) == len(equation.axes) and view.scores.shape == view.shape, "the axes")


def _check_numbers(fitted: Fitted) -> None:
    model = fitted.model
    require(fitted.solver in SOLVERS and 0 <= fitted.prior < np.inf, "the solver and prior")
    require(isinstance(fitted.signed, tuple) and set(fitted.signed) <= set(model.factors), "the signs")
    require(all(n in model.datasets and loss in named_losses() for n, loss in fitted.losses.items()), "the losses")
    require(1 <= fitted.link_weight < np.inf, "the link weight")
    require(all(name in model.factors and 0 <= ridge < np.inf for name, ridge in fitted.ridges.items()), "the ridges")
    require(isinstance(fitted.unused, tuple) and all(isinstance(name, str) for name in fitted.unused), "the names")
    for name in model.datasets:
        require(0 <= fitted.p[name] <= 3 and 0 <= fitted.weights[name] < np.inf, "the losses and weights")
        moved = set(model.equation(name).factors) & set(model.factors) if fitted.weights[name] else ()
        require(all(0 < fitted.scales[factor] < np.inf for factor in moved), "the scales")
