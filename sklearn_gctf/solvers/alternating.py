"""Alternating least squares for signed factors, where every loss is squared.

With the other factors fixed, each entity's row is a small linear system. It is solved exactly where all the rows have
one Gram matrix, and by a few steps of conjugate gradients where missing or weighted cells make them differ, or a
known factor ties them together.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.losses import Squared
from sklearn_gctf.solvers import quasi_newton
from sklearn_gctf.solvers.coordinates import Coordinates, dots, ratios
from sklearn_gctf.solvers.objective import Objective, State

WIDE = 2**17
"""From this many entries in the factors, a quasi-Newton step is mostly the reading of its history."""
HUGE = 2**22
"""From this many, that history is too large to keep."""

_CG_STEPS, _CG_STEPS_IF_TIED = 3, 8
# A sweep that gains less than this share of the objective is the last. Only a ridge makes scale creep between factors.
_SLOW, _SLOW_IF_WIDE, _SLOW_WITHOUT_RIDGE = 1e-2, 1e-3, 1e-4


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each sweep.

    These updates make the large early gains. Once they slow down, what is left lies across the factors, as when scale
    moves from one to another, and the quasi-Newton solver takes over. `momentum` is 1 from then on.
    """
    n_entries = sum(start.factors[name].size for name in objective.free)
    if start.momentum or start.n_steps or not _applies(objective, n_entries):
        yield from quasi_newton.iterate(objective, start)
    blocks, state = _blocks(objective, start.factors), start._replace(loss=_loss(objective, start.factors))
    del start  # a copy of the factors
    slow = _SLOW_WITHOUT_RIDGE if not objective.ridges else _SLOW if n_entries < WIDE else _SLOW_IF_WIDE
    while not state.momentum:
        yield state
        factors = state.factors
        for names, row_axes in blocks:
            factors = _solved(objective.restricted(names), factors, row_axes)
        loss = _loss(objective, factors)
        is_last = n_entries < HUGE and not loss < (1 - slow) * state.loss
        state = (State(factors, loss, {}) if loss < state.loss else state)._replace(momentum=float(is_last))
    yield from quasi_newton.iterate(objective, state)


def takes_few_sweeps(objective: Objective, factors: Factors) -> bool:
    """Tell whether the factors are wide and are solved in turn, so that each sweep is long, and a few will do."""
    n_entries = sum(factors[name].size for name in objective.free)
    return n_entries >= WIDE and _applies(objective, n_entries)


def _applies(objective: Objective, n_entries: int) -> bool:
    """Tell whether the objective is quadratic in each factor. Rows that known factors tie pay only if they are wide."""
    return objective.signed.issuperset(objective.free) and all(
        isinstance(dataset.loss, Squared)
        and {dataset.degrees[name] for name in objective.free if name in dataset.factors} == {1}
        and (n_entries >= WIDE or set(objective.free) >= set(dataset.factors))
        for dataset in objective.datasets
    )


def _loss(objective: Objective, factors: Factors) -> float:
    """Return the objective. A dataset's loss comes with a gradient, so ask for that of its shortest operand."""
    total = sum(objective.penalty(name).of(factors[name]) for name in objective.free)
    for dataset in objective.datasets:
        operands = (own for own in dataset.lowered.operands if not set(own.factors).isdisjoint(objective.free))
        shortest = min(operands, key=lambda operand: math.prod(operand.shape))
        total += dataset.derivatives(tuple(n for n in shortest.factors if n in objective.free)[:1], factors, 1)[1]
    return max(total, 0.0)


def _blocks(objective: Objective, start: Factors) -> list[tuple[tuple[str, ...], dict[str, int] | None]]:
    """Group the factors that are solved together.

    An entity's row goes with its bias, and with the weights of the known factors that build it. A core is on its own.
    """
    by_rows, whole = defaultdict(list), []
    for name in objective.free:
        places = []
        for n, dataset in enumerate(objective.datasets):
            equation = dataset.lowered.equation
            uses = [use for use in equation.uses if use.factor == name]
            first = {use.indices[0] if use.indices and use.indices[0] in equation.axes else None for use in uses}
            places += [(n, *first) if len(first) == 1 else (n, None)] * bool(uses)
        if any(axis is None for _, axis in places):
            whole.append(name)
        else:
            by_rows[tuple(places)].append(name)
    blocks: list[tuple[tuple[str, ...], dict[str, int] | None]] = []
    operands = [own.factors for dataset in objective.datasets for own in dataset.lowered.operands]
    for group in (group for names in by_rows.values() for group in _not_multiplied(objective, names)):
        beside = [name for name in whole if any(name in own and group[0] in own for own in operands)]
        if any(start[name].ndim for name in beside) and len(_not_multiplied(objective, [*group, *beside])) == 1:
            blocks.append(((*group, *beside), None))
            whole = [name for name in whole if name not in beside]
        else:
            blocks.append((group, dict.fromkeys(group, 0)))
    return blocks + [((name,), None) for name in whole]


def _not_multiplied(objective: Objective, names: list[str]) -> list[tuple[str, ...]]:
    """Keep some factors together, unless a product has two of them."""
    products = (uses for dataset in objective.datasets for uses in dataset.lowered.equation.right.products)
    is_linear = all(sum(use.factor in names for use in uses) < 2 for uses in products)
    return [tuple(names)] if is_linear else [(name,) for name in names]


def _solved(objective: Objective, factors: Factors, row_axes: dict[str, int] | None) -> Factors:
    coordinates, (first, *others) = Coordinates(objective, factors, row_axes), objective.datasets
    by_name = {name: objective.penalty(name).ridge for name in objective.free}
    width = sum(factors[name][0].size for name in objective.free) if row_axes else 0
    grams = [dataset.gram(objective.free, factors) for dataset in objective.datasets] if row_axes else [None]
    if any(gram is None or len(gram) != width for gram in grams):
        solved = first.solved_rows(by_name, factors, _CG_STEPS) if row_axes and not others else None
        n_steps = _CG_STEPS if row_axes or len(by_name) == 1 else _CG_STEPS_IF_TIED
        return solved or coordinates.moved(factors, _conjugate_gradients(coordinates, factors, n_steps))
    gradient = coordinates.gradient(factors)[0]
    ridges = np.concatenate([np.full(factors[name][0].size, ridge) for name, ridge in by_name.items()])
    hessian = sum(gram for gram in grams if gram is not None) + np.diag(ridges)
    scales = np.sqrt(ratios(np.ones(len(hessian)), hessian.diagonal()))  # a bias and a row have different units
    return coordinates.moved(
        factors, -(gradient * scales) @ scipy.linalg.pinvh(hessian * scales * scales[:, None]) * scales
    )


def _conjugate_gradients(coordinates: Coordinates, factors: Factors, n_steps: int) -> Array:
    """Return a step for each row. The gradient is linear in a step, so its change is a product with the Hessian."""
    gradient = coordinates.gradient(factors)[0]
    diagonal, residual, step = coordinates.preconditioner(factors, flattest=0), -gradient, np.zeros(gradient.shape)
    direction = diagonal * residual
    size = dots(residual, direction)
    for _ in range(n_steps):
        change = coordinates.gradient(coordinates.moved(factors, direction))[0]
        change -= gradient
        length = ratios(size, dots(direction, change))
        step += length * direction
        change *= length
        residual -= change
        scaled = np.multiply(diagonal, residual, out=change)
        before, size = size, dots(residual, scaled)
        direction *= ratios(size, before)
        direction += scaled
    return step
