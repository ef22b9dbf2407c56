"""A fitted factor model as plain values, and back. Nothing read is trusted: kernels index by its shapes."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Shape
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, stored
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.losses import named_losses
from sklearn_gctf.model import Equation, Model, Use
from sklearn_gctf.model.binding import check_limits
from sklearn_gctf.model.expression import Part, Sum, Summand, indices_in
from sklearn_gctf.persistence import schemas
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.results.state import Fitted, schema_fields
from sklearn_gctf.solvers.run import SOLVERS

# The keys of a record are the file format. They are written out, so that a new field of `Fitted` cannot change it.
_OF_SCHEMA = "target", "entities", "links", "column_names", "unused", "undirected", "took_masks"
_PLAIN = "factors", "posterior", "p", "weights", "prior", "scales", "ridges", "link_weight", "solver"
_REQUIRED = {*_OF_SCHEMA, *_PLAIN, "model", "known", "loss", "curve"}
_OPTIONAL: dict[str, Any] = {"losses": {}, "signed": (), "encoders": {}}  # a model that has none leaves them out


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


def to_record(fitted: Fitted) -> dict[str, Any]:
    """Take a fitted model apart. What its schema repeats of the equations is left out."""
    model, of_schema = fitted.model, schemas.to_record(fitted.schema)
    equations = [_equation_to_record(equation) for equation in model.equations]
    optional = {"losses": fitted.losses, "signed": fitted.signed, "encoders": of_schema["encoders"]}
    return {
        "model": {"equations": equations, "modes": model.modes, "dimensions": model.dimensions},
        **{key: getattr(fitted, key) for key in _PLAIN},
        "known": {name: known_to_record(factor) for name, factor in fitted.known.items()},
        **{key: of_schema[key] for key in _OF_SCHEMA},
        "loss": fitted.loss,
        "curve": np.array(fitted.curve, np.float64),
        **{key: value for key, value in optional.items() if value},
    }


def from_record(record: dict[str, Any], borrowed: Mapping[str, Entities] | None = None) -> Fitted:
    """Put a fitted model together, and check that its parts agree. The record may lack the `borrowed` entities."""
    require(_REQUIRED <= set(record) <= {*_REQUIRED, *_OPTIONAL}, "the fields")
    record = _OPTIONAL | record
    equations = tuple(_equation_from_record(*parts) for parts in record["model"]["equations"])
    model = Model(equations, record["model"]["modes"], record["model"]["dimensions"])
    of_schema = {key: record[key] for key in (*_OF_SCHEMA, "encoders")}
    fitted = Fitted(
        schema=schemas.from_record(of_schema | schema_fields(model), borrowed),
        model=model,
        known={name: known_from_record(factor) for name, factor in record["known"].items()},
        loss=float(record["loss"]),
        curve=list(map(float, record["curve"].tolist())),
        **{key: record[key] for key in (*_PLAIN, "losses", "signed")},
    )
    _check_numbers(fitted)
    _check_arrays(fitted)
    for equation in model.equations:
        _check_equation(fitted, equation)
    return fitted


def _equation_to_record(equation: Equation) -> tuple:
    """Write a product as a tuple of its uses, and a sum as a list of signs, each with the parts of its term."""

    def write(part: Part) -> Any:
        if isinstance(part, Use):
            return part.factor, part.indices
        return [(summand.sign, tuple(map(write, summand.parts))) for summand in part.summands]

    right = tuple(map(write, equation.uses)) if equation.is_product else write(equation.right)
    return equation.dataset, equation.axes, right


def _equation_from_record(dataset: str, axes: tuple[str, ...], right: Any) -> Equation:
    def read(part: Any) -> Any:
        if not isinstance(part, list):
            return Use(*part)
        require(part and all(sign in (1, -1) and parts for sign, parts in part), "the terms")
        return Sum(tuple(Summand(tuple(map(read, parts)), sign) for sign, parts in part))

    as_sum = right if isinstance(right, list) else [(1, right)]
    equation = Equation(dataset, axes, read(as_sum))
    check_limits(equation)
    return equation


def known_to_record(factor: Any) -> Any:
    """Take a known factor apart, if it is sparse."""
    return (factor.shape, factor.cells, factor.values) if isinstance(factor, SparseFactor) else factor


def known_from_record(record: Any) -> Any:
    """Put it together."""
    if not isinstance(record, tuple):
        return record
    shape, cells, values = record
    are_cells = cells.dtype == np.int32 and links.fit_in(cells, shape)
    require(are_cells and cells.shape[1:] == values.shape, "the known factors")
    return SparseFactor(shape, cells, values)


def check_factors(factors: Mapping[str, Any], shapes: Mapping[str, Shape], signed: Container[str], what: str) -> None:
    """Refuse arrays that are not exactly these factors."""
    require({name: array.shape for name, array in factors.items()} == shapes, what)
    for name, factor in factors.items():
        values = stored(factor)
        require(values.dtype in (np.float32, np.float64) and np.isfinite(values).all(), what)
        require(name in signed or values.min(initial=0) >= 0, what)


def _check_arrays(fitted: Fitted) -> None:
    model = fitted.model
    sizes = {mode: len(entities) for mode, entities in fitted.schema.entities.items()}
    # Under a loss that goes by `p`, no factor may be negative, not even a known one.
    unsigned = {
        name for equation in model.equations if equation.dataset not in fitted.losses for name in equation.factors
    }
    signed = {*fitted.signed, *model.known} - unsigned
    for arrays, names, what in [
        (fitted.factors, model.factors, "the factors"),
        (fitted.known, model.known, "the known factors"),
        (fitted.posterior, model.factors if fitted.solver == "vb" else (), "the posterior shapes"),
    ]:
        check_factors(arrays, {name: model.shape(name, sizes) for name in names}, signed, what)


def _check_equation(fitted: Fitted, equation: Equation) -> None:
    view = fitted.view(equation.dataset)
    shape = view.layout.shape
    has_fitted_factor = not set(equation.factors).isdisjoint(fitted.model.factors)
    require(has_fitted_factor and set(equation.axes) <= set(indices_in(equation.uses)), "the terms")
    # Within each product, an index has one size.
    for _, positions in equation.right.expanded:
        sizes = dict(zip(equation.axes, shape, strict=True))
        for position in positions:
            indices = equation.uses[position].indices
            require(len(set(indices)) == len(indices), "the indices")
            for index, size in zip(indices, view.factors[position].shape, strict=True):
                require(sizes.setdefault(index, size) == size, "the indices")
    require(len(set(equation.axes)) == len(equation.axes) and view.scores.shape == shape, "the axes")


def _check_numbers(fitted: Fitted) -> None:
    model = fitted.model
    require(fitted.solver in SOLVERS and 0 <= fitted.prior < np.inf, "the solver and prior")
    require(isinstance(fitted.signed, tuple) and set(fitted.signed) <= set(model.factors), "the signs")
    require(
        all(name in model.datasets and loss in named_losses() for name, loss in fitted.losses.items()), "the losses"
    )
    require(1 <= fitted.link_weight < np.inf, "the link weight")
    require(all(name in model.factors and 0 <= ridge < np.inf for name, ridge in fitted.ridges.items()), "the ridges")
    for name in model.datasets:
        require(0 <= fitted.p[name] <= 3 and 0 <= fitted.weights[name] < np.inf, "the losses and weights")
        if fitted.weights[name]:
            moved = set(model.equation(name).factors) & set(model.factors)
            require(all(0 < fitted.scales[factor] < np.inf for factor in moved), "the scales")
