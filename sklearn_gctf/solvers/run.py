"""Run a solver until it stops."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.losses import Loss
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.solvers import accelerated, alternating, multiplicative, quasi_newton, variational
from sklearn_gctf.solvers.objective import Objective, State
from sklearn_gctf.solvers.softmax import stochastic

Iterate = Callable[[Objective, State], Iterator[State]]


@dataclass(frozen=True)
class Solver:
    """How to fit, and how to fold in. Under `fold_in`, no row's path may depend on another row."""

    fit: Iterate
    fold_in: Callable[[Objective, State, Mapping[str, int], int], State]
    is_bayesian: bool = False  # it needs p = 1, a prior and no repeated factor; its memory is the posterior
    window: int = 1  # the sweeps over which a change is averaged, where one alone may be small by chance
    is_stochastic: bool = False  # its objective may rise


SETTLED = 1e-6  # the relative change at which a folded-in row stops


@dataclass(frozen=True)
class Run:
    """A state, with the objective after each sweep that led to it."""

    state: State
    curve: list[float] = field(default_factory=list)
    converged: bool = False


@dataclass(frozen=True)
class Progress:
    """Where a fit with several starts stands: the run from start `number`, and the best earlier one."""

    seed: int
    number: int = 0
    current: Run | None = None
    best: Run | None = None

    def leader(self) -> Run:
        """Return the run with the lowest objective; among equals, the earliest."""
        return min((run for run in (self.best, self.current) if run), key=lambda run: run.state.loss)


def run(
    iterate: Iterate,
    objective: Objective,
    start: Run,
    max_iter: int,
    has_converged: Callable[[float, State], bool] = lambda *_: False,
    watch: Callable[[Run], None] = lambda _: None,
    window: int = 1,
) -> Run:
    """Sweep until a state has converged, given the objective before it, or `max_iter` sweeps are done in all."""
    # Once it has freed a block this large, glibc keeps smaller ones, rather than fault them in every sweep.
    np.empty(31 * 2**20, np.uint8)
    states = _finite(iterate(objective, start.state))
    current = replace(start, state=next(states), curve=list(start.curve))
    del start  # a copy of the factors
    while len(current.curve) < max_iter and not current.converged:
        before, state = current.state.loss, next(states)
        current.curve.append(state.loss)
        is_window_full = window == 1 or len(current.curve) > window
        if window > 1 and is_window_full:
            mean_fall = (current.curve[-1 - window] - state.loss) / window
            before = state.loss + mean_fall
        current = Run(state, current.curve, converged=is_window_full and has_converged(before, state))
        watch(current)
    return current


def settle_rows(
    iterate: Iterate, objective: Objective, start: State, row_axes: Mapping[str, int], max_iter: int
) -> State:
    """Sweep factors whose rows are independent, and keep each row as it was when it stopped changing.

    So a row's result does not depend on the rows that came with it. `row_axes` locates the rows in each
    free factor, and in the solver's memory of it.
    """

    def rows(arrays: Mapping[str, Array]) -> dict[str, Array]:
        return {name: np.moveaxis(arrays[name], axis, 0) for name, axis in row_axes.items() if name in arrays}

    def by_row(arrays: Mapping[str, Array]) -> Array:
        return np.hstack([array.reshape(len(array), -1) / objective.scales[n] for n, array in rows(arrays).items()])

    def with_copies(arrays: Mapping[str, Array]) -> dict[str, Array]:
        return {name: array.copy() if name in row_axes else array for name, array in arrays.items()}

    states = _finite(iterate(objective, start))
    first = next(states)
    factors, memory = with_copies(first.factors), with_copies(first.memory)
    before = by_row(first.factors)
    moving = np.ones(len(before), bool)
    for n_left, state in zip(reversed(range(max_iter)), itertools.islice(states, max_iter), strict=True):
        after = by_row(state.factors)
        has_settled = np.abs(after - before).sum(axis=1) <= SETTLED * before.sum(axis=1)
        stops = moving & has_settled if n_left else moving.copy()
        if stops.any():
            for kept, latest in ((factors, state.factors), (memory, state.memory)):
                for name, array in rows(latest).items():
                    rows(kept)[name][stops] = array[stops]
            moving &= ~stops
            if not moving.any():
                break
        before = after
    return State(factors, math.nan, memory)


def _finite(states: Iterator[State]) -> Iterator[State]:
    """Pass on states, and refuse one whose objective has overflowed."""
    while True:
        with np.errstate(all="ignore"):
            state = next(states)
        if not math.isfinite(state.loss):
            raise InputError(
                "The loss overflowed: the values of a dataset, or of `init`, are too extreme for this `p`.",
                "Divide them by a constant, take their logarithm, or use float64.",
            )
        yield state


SOLVERS = {
    "auto": Solver(accelerated.iterate, partial(settle_rows, multiplicative.iterate)),
    "mu": Solver(multiplicative.iterate, partial(settle_rows, multiplicative.iterate)),
    "vb": Solver(variational.iterate, partial(settle_rows, variational.iterate), is_bayesian=True),
}
_SIGNED = Solver(alternating.iterate, quasi_newton.settle_rows, window=5)
_STOCHASTIC = Solver(stochastic.iterate, quasi_newton.settle_rows, window=10, is_stochastic=True)


def choose_solver(name: str, is_signed: bool, loss: Loss) -> Solver:
    """Return a solver by name. Only "auto" takes signed factors. `loss` is the target's."""
    if isinstance(loss, Softmax):
        return _STOCHASTIC
    return _SIGNED if is_signed else SOLVERS[name]
