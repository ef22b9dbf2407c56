"""Check that a model suits the softmax loss, and formulate that loss for a fit or a fold-in."""

from collections.abc import Collection, Mapping

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array, Factors, Shape
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit.parts import Part
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.losses import Loss
from sklearn_gctf.losses.softmax import Softmax, competing_axes
from sklearn_gctf.model import Equation, Model
from sklearn_gctf.model.cp_terms import CPTerm, cp_terms
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.softmax.batches import Terms
from sklearn_gctf.solvers.softmax.loss import N_RIVALS, SoftmaxLoss
from sklearn_gctf.solvers.softmax.new_rows import Incumbents, NewRivalsLoss
from sklearn_gctf.solvers.softmax.rivals import RivalPool

_RIVALS_OF_NEW_ROWS = 4 * N_RIVALS  # they are drawn only once
_DOUBLE = np.dtype(np.float64)


def check_model(
    model: Model, settings: Settings, target: str, signed: Collection[str], losses: Mapping[str, Loss]
) -> None:
    """Refuse what the softmax loss cannot fit."""
    for name in (name for name, loss in losses.items() if isinstance(loss, Softmax)):
        unsigned = [factor for factor in model.factors if factor not in signed]
        if name != target:
            cause, remedy = "is for the target alone", 'Give a side dataset "logistic" or "squared".'
        elif unsigned:
            cause, remedy = f"needs signed factors, which {quoted(unsigned, 3)} is not", 'Use signed="auto".'
        elif settings.link_weight != 1:
            cause, remedy = "counts only links, so `link_weight` would mean nothing", "Leave it at 1."
        else:
            terms = _terms_of(model.equation(name), model.known)
            if any(rows.axis in competing_axes(model.modes[name]) for term in terms for rows in term.rows):
                continue
            cause, remedy = "needs a factor on the axis along which links compete", "Add one."
        raise InputError(f'loss="softmax" on "{name}" {cause}.', in_python=remedy, dataset=name, option="loss")


def _terms_of(equation: Equation, known: Collection[str]) -> list[CPTerm]:
    terms = cp_terms(equation, known)
    if terms is None:
        raise InputError(
            f'loss="softmax" takes CP and complex models, but the equation of "{equation.dataset}" is neither.',
            in_python='Use model="cp" or "complex", or add up terms such as (A[i, r] + F[i, g] * W[g, r]) * B[j, r] '
            'and b[j]; or use loss="logistic".',
            dataset=equation.dataset,
            option="model",
        )
    return terms


def cubed_factors(model: Model, target: str, loss: Loss) -> frozenset[str]:
    """Return the factors whose ridge weighs cubes: under the softmax loss, the target's, less its biases."""
    if not isinstance(loss, Softmax):
        return frozenset()
    all_rows = (rows for term in _terms_of(model.equation(target), model.known) for rows in term.rows)
    return frozenset(addend.factor for rows in all_rows if rows.latent is not None for addend in rows.addends)


def loss_of_fit(
    part: Part, modes: tuple[str, ...], known: Factors, weight: float, ridges: Mapping[str, float]
) -> SoftmaxLoss:
    """Formulate the loss of a fit's target."""
    box = part.dataset.local
    links, _ = box.links()
    pools = {
        axis: RivalPool(axis, _degrees(links, box.shape, axis), box.summary.touched[axis], N_RIVALS)
        for axis in competing_axes(modes)
    }
    terms = Terms(_terms_of(part.lowered.equation, known), known, box.dtype)
    return SoftmaxLoss(part.lowered, terms, part.dataset, pools, weight, ridges)


def loss_of_new_rows(part: Part, axis: int, known: Factors, fitted: Fitted) -> DatasetLoss:
    """Formulate the loss of the new entities on one axis of the target."""
    schema, layout = fitted.schema, fitted.schema.layout()
    assert layout.links is not None  # only a distributed fit lacks them
    links = listed_links(layout.links, layout.shape)
    pools = {
        other: RivalPool(
            other, _degrees(links, layout.shape, other), np.ones(layout.shape[other], bool), _RIVALS_OF_NEW_ROWS
        )
        for other in competing_axes(layout.modes)
    }
    own_pool = pools.pop(axis, None)
    terms = Terms(_terms_of(part.lowered.equation, known), known, _DOUBLE)
    loss = SoftmaxLoss(part.lowered, terms, part.dataset, pools, fitted.weights[schema.target], fitted.ridges)
    if own_pool is None or not terms.on_axis(axis):
        return loss
    fitted_terms = Terms(_terms_of(fitted.model.equation(schema.target), fitted.known), fitted.known, _DOUBLE)
    rivals = own_pool.draw(np.random.default_rng(0))
    return NewRivalsLoss(loss, part.dataset, Incumbents(fitted_terms, fitted.factors, links, rivals))


def _degrees(links: Array, shape: Shape, axis: int) -> Array:
    return np.bincount(links[axis], minlength=shape[axis])
