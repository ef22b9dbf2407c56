"""Limited-memory BFGS for models with signed factors, preconditioned by the diagonal of the Gauss-Newton matrix."""

from collections.abc import Iterator, Mapping

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.solvers.coordinates import Coordinates, dots
from sklearn_gctf.solvers.history import History
from sklearn_gctf.solvers.objective import Objective, State

_ENOUGH = 1e-4  # of the fall that the slope promises
_MOST_TRIALS = 12
_SETTLED = 1e-9  # the step, as a share of a row's size, at which a folded-in row stops


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each step. A step is taken only if it lowers the objective."""
    coordinates = Coordinates(objective, start.factors)
    gradient, loss = coordinates.gradient(start.factors)
    state, history = start._replace(loss=loss), History.of(start.history[1:], objective)
    while True:
        yield state
        diagonal = coordinates.preconditioner(state.factors) if _is_stale(state.n_steps) else state.history[0]
        damped = coordinates.damped(diagonal, gradient)
        taken = _search(coordinates, state, gradient, history.direction(gradient, damped))
        if taken is None and history.arrays:  # the history may mislead
            history = History.of((), objective)
            taken = _search(coordinates, state, gradient, history.direction(gradient, damped))
        while taken is None:  # what is left to gain is lost in rounding
            yield state
        factors, step, new_gradient, loss = taken
        history, gradient = history.after(step, new_gradient - gradient), new_gradient
        state = state._replace(
            factors=factors, loss=loss, history=(diagonal, *history.arrays), n_steps=state.n_steps + 1
        )


def _is_stale(n_steps: int) -> bool:
    """Tell whether to compute the preconditioner again, which costs about as much as a gradient."""
    return n_steps in (1, 2, 4) or n_steps % 8 == 0


def _search(
    coordinates: Coordinates, state: State, gradient: Array, step: Array
) -> tuple[Factors, Array, Array, float] | None:
    """Shorten a step until the objective falls enough. Return the factors, the step, the gradient and the objective."""
    for _ in range(_MOST_TRIALS):
        slope = dots(gradient, step).item()
        if not slope < -1e-16 * state.loss:
            return None
        factors = coordinates.moved(state.factors, step)
        new_gradient, loss = coordinates.gradient(factors)
        # Armijo's condition.
        if loss < state.loss + _ENOUGH * slope:
            return factors, step, new_gradient, loss
        at_vertex = slope / (2 * (slope + state.loss - loss))  # of the parabola through what is known
        shrinking = min(at_vertex, 0.5) if at_vertex > 0.1 else 0.1  # a NaN gets 0.1
        step = step * shrinking
    return None


def settle_rows(objective: Objective, start: State, row_axes: Mapping[str, int], max_iter: int) -> State:
    """Minimise over rows that do not affect one another, each with a history, a step length and an end of its own.

    So a row's result does not depend on the rows that came with it. The engines give no loss for one row, so a step is
    judged by the slope at its end. One that overshoots is not taken, but it joins the history like any other.
    """
    factors, coordinates = start.factors, Coordinates(objective, start.factors, row_axes)
    gradient, history = coordinates.gradient(factors)[0], History.of((), objective)
    trust, is_moving = np.ones((len(gradient), 1)), np.ones((len(gradient), 1), bool)
    for n_steps in range(max_iter):
        if _is_stale(n_steps):
            diagonal = coordinates.preconditioner(factors)
        step = trust * history.direction(gradient, coordinates.damped(diagonal, gradient))
        is_moving &= coordinates.lengths(factors, step, gradient) > _SETTLED
        if not is_moving.any():
            break
        step = coordinates.within_reach(factors, step * is_moving)
        new_gradient = coordinates.gradient(coordinates.moved(factors, step))[0]
        slope = dots(gradient, step)
        # A step is kept if it went downhill, and the slope at its end is not steeply uphill.
        is_taken = (slope < 0) & (dots(new_gradient, step) <= -0.5 * slope)
        history = history.after(step, np.nan_to_num(new_gradient - gradient, posinf=0, neginf=0))
        factors = coordinates.moved(factors, step * is_taken)
        gradient = np.where(is_taken, new_gradient, gradient)
        trust = np.where(is_taken, np.minimum(2 * trust, 1), trust / 2)
    return start._replace(factors=factors)
