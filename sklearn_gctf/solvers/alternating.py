"""Alternating least squares for signed factors, where every loss is squared.

With the other factors fixed, each entity's row is a small linear system. It is solved exactly where all the rows have
one Gram matrix, and by a few steps of conjugate gradients where missing or weighted cells make them differ, or a
known factor ties them together.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.engines.base import GRADIENT
from sklearn_gctf.losses import Squared
from sklearn_gctf.solvers import quasi_newton
from sklearn_gctf.solvers.coordinates import Coordinates, dots, ratios
from sklearn_gctf.solvers.objective import Objective, State

WIDE = 2**17
"""From this many entries in the factors, a quasi-Newton step is mostly the reading of its history."""
HUGE = 2**22
"""From this many, that history is too large to keep."""

_HANDED_OVER = 1.0  # in a state's `momentum`, which checkpoints save: the quasi-Newton solver has taken over
_CG_STEPS, _CG_STEPS_IF_TIED = 3, 8
# A sweep that gains less than this share of the objective is the last. Only a ridge makes scale creep between factors.
_SLOW, _SLOW_IF_WIDE, _SLOW_WITHOUT_RIDGE = 1e-2, 1e-3, 1e-4


class _Block(NamedTuple):
    """Factors that are solved together."""

    names: tuple[str, ...]
    row_axes: dict[str, int] | None  # where each has the entities, if their rows are independent


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each sweep.

    These updates make the large early gains. Once they slow down, what is left lies across the factors, as when scale
    moves from one to another, and the quasi-Newton solver takes over.
    """
    n_entries = sum(start.factors[name].size for name in objective.free)
    if start.momentum or start.n_steps or not _applies(objective, n_entries):
        yield from quasi_newton.iterate(objective, start)  # which never ends
    blocks = _blocks(objective, start.factors)
    state = start._replace(loss=_loss(objective, start.factors))
    del start  # a copy of the factors
    least_gain = _least_gain(objective, n_entries)
    while state.momentum != _HANDED_OVER:
        yield state
        factors = state.factors
        for names, row_axes in blocks:
            factors = _solve_block(objective.restricted(names), factors, row_axes)
        loss = _loss(objective, factors)
        is_slow = not loss < (1 - least_gain) * state.loss
        if loss < state.loss:
            state = State(factors, loss, {})
        if is_slow and n_entries < HUGE:
            state = state._replace(momentum=_HANDED_OVER)
    yield from quasi_newton.iterate(objective, state)


def _least_gain(objective: Objective, n_entries: int) -> float:
    if not objective.ridges:
        return _SLOW_WITHOUT_RIDGE
    return _SLOW if n_entries < WIDE else _SLOW_IF_WIDE


def takes_few_sweeps(objective: Objective, factors: Factors) -> bool:
    """Tell whether the factors are wide and are solved in turn, so that each sweep is long, and a few will do."""
    n_entries = sum(factors[name].size for name in objective.free)
    return n_entries >= WIDE and _applies(objective, n_entries)


def _applies(objective: Objective, n_entries: int) -> bool:
    """Tell whether the objective is quadratic in each factor. Rows that known factors tie pay only if they are wide."""
    if not objective.signed.issuperset(objective.free):
        return False
    for dataset in objective.datasets:
        degrees = {dataset.degrees[name] for name in objective.free if name in dataset.factors}
        has_fixed_factors = not set(objective.free) >= set(dataset.factors)
        if not isinstance(dataset.loss, Squared) or degrees != {1} or (has_fixed_factors and n_entries < WIDE):
            return False
    return True


def _loss(objective: Objective, factors: Factors) -> float:
    """Return the objective. A dataset's loss comes with a gradient, so ask for that of its shortest operand."""
    total = sum(objective.penalty(name).of(factors[name]) for name in objective.free)
    for dataset in objective.datasets:
        movable = [operand for operand in dataset.lowered.operands if set(operand.factors) & set(objective.free)]
        shortest = min(movable, key=lambda operand: math.prod(operand.shape))
        factor = next(name for name in shortest.factors if name in objective.free)
        _, loss = dataset.derivatives((factor,), factors, GRADIENT)
        total += loss
    return max(total, 0.0)


def _blocks(objective: Objective, start: Factors) -> list[_Block]:
    """Group the factors that are solved together.

    An entity's row goes with its bias, and with the weights of the known factors that build it. A core is on its own.
    """
    by_entities, without_rows = defaultdict(list), []
    for name in objective.free:
        places = _places_of_rows(objective, name)
        if places is None:
            without_rows.append(name)
        else:
            by_entities[places].append(name)

    blocks = []
    operands = [set(operand.factors) for dataset in objective.datasets for operand in dataset.lowered.operands]
    groups = [group for names in by_entities.values() for group in _split_if_multiplied(objective, names)]
    for group in groups:
        # The weights of known factors stand in one operand with the rows that they build, and tie those together.
        beside = [name for name in without_rows if any({name, group[0]} <= operand for operand in operands)]
        has_weights = any(start[name].ndim for name in beside)  # and not just an intercept
        if has_weights and len(_split_if_multiplied(objective, [*group, *beside])) == 1:
            blocks.append(_Block((*group, *beside), None))
            without_rows = [name for name in without_rows if name not in beside]
        else:
            blocks.append(_Block(group, dict.fromkeys(group, 0)))
    return blocks + [_Block((name,), None) for name in without_rows]


def _places_of_rows(objective: Objective, factor: str) -> tuple[tuple[int, str], ...] | None:
    """Return, for each dataset that uses a factor, the axis that its rows are on; or None if they are not on one."""
    places = []
    for number, dataset in enumerate(objective.datasets):
        equation = dataset.lowered.equation
        first_indices = {use.indices[0] if use.indices else None for use in equation.uses if use.factor == factor}
        if not first_indices:
            continue
        first = first_indices.pop()
        if first_indices or first is None or first not in equation.axes:
            return None
        places.append((number, first))
    return tuple(places)


def _split_if_multiplied(objective: Objective, names: list[str]) -> list[tuple[str, ...]]:
    """Keep some factors together, unless a product has two of them."""
    products = (uses for dataset in objective.datasets for uses in dataset.lowered.equation.right.products)
    is_linear = all(sum(use.factor in names for use in uses) < 2 for uses in products)
    return [tuple(names)] if is_linear else [(name,) for name in names]


def _solve_block(objective: Objective, factors: Factors, row_axes: dict[str, int] | None) -> Factors:
    """Minimise over the free factors, by the fastest way that applies."""
    coordinates = Coordinates(objective, factors, row_axes)
    ridges = {name: objective.penalty(name).ridge for name in objective.free}
    if not row_axes:
        n_steps = _CG_STEPS if len(ridges) == 1 else _CG_STEPS_IF_TIED
        return coordinates.moved(factors, _conjugate_gradients(coordinates, factors, n_steps))

    widths = [factors[name][0].size for name in objective.free]
    grams = [dataset.gram(objective.free, factors) for dataset in objective.datasets]
    if any(gram is None or len(gram) != sum(widths) for gram in grams):
        # The rows' Hessians differ. With one dataset, its engine may solve each while its cells are in the cache.
        first, *others = objective.datasets
        solved = None if others else first.solved_rows(ridges, factors, _CG_STEPS)
        return solved or coordinates.moved(factors, _conjugate_gradients(coordinates, factors, _CG_STEPS))

    # All rows have one Hessian, so a single Newton step is exact.
    gradient, _ = coordinates.gradient(factors)
    hessian = sum(gram for gram in grams if gram is not None) + np.diag(np.repeat(list(ridges.values()), widths))
    scales = np.sqrt(ratios(np.ones(len(hessian)), hessian.diagonal()))  # a bias and a row have different units
    inverse = scipy.linalg.pinvh(hessian * scales * scales[:, None])
    return coordinates.moved(factors, -(gradient * scales) @ inverse * scales)


def _conjugate_gradients(coordinates: Coordinates, factors: Factors, n_steps: int) -> Array:
    """Return a step for each row. The gradient is linear in a step, so its change is a product with the Hessian."""
    gradient = coordinates.gradient(factors)[0]
    diagonal = coordinates.preconditioner(factors, flattest=0)
    residual, step = -gradient, np.zeros(gradient.shape)
    direction = diagonal * residual
    size = dots(residual, direction)
    # Preconditioned conjugate gradients on all rows at once, in place: the arrays are as large as the factors.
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
