"""The same objective in fewer sweeps: exact column updates where they are cheap, and momentum.

After each sweep the factors go on a little in the direction they came from. If the objective is then
higher than before the sweep, that step is dropped and the momentum cut, so the objective never rises.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.jit.cache import kernel
from sklearn_gctf.solvers import least_squares, multiplicative
from sklearn_gctf.solvers.objective import Objective, Point, State

_FIRST_MOMENTUM, _MOST_MOMENTUM = 0.5, 0.97
_GAIN = 0.05  # of the way to 1, after a step that was kept
_CUT = 0.8  # after one that was dropped
_FLOOR = 1e-10  # an entry that momentum drove lower would need hundreds of sweeps to come back


def iterate(objective: Objective, start: State) -> Iterator[State]:
    """Yield the start, then the state after each sweep. The memory is the last sweep's own result."""
    objective = replace(objective, floor=_FLOOR)
    point = objective.evaluate(start.factors)
    last_swept, momentum = start.memory, start.momentum
    while True:
        yield State(point.factors, point.loss, last_swept, momentum)
        loss_before = point.loss
        swept = multiplicative.sweep(objective, point, _update)
        if not momentum:  # the first sweep has no direction to go on in
            point, momentum = objective.evaluate(swept), _FIRST_MOMENTUM
        else:
            ahead = {
                name: _ahead(swept[name], before, momentum, objective.floor_of(name))
                for name, before in last_swept.items()
            }
            point = objective.evaluate(swept | ahead)
            if point.loss <= loss_before:
                momentum = min(momentum + _GAIN * (1 - momentum), _MOST_MOMENTUM)
            else:
                point, momentum = objective.evaluate(swept), momentum * _CUT
        last_swept = {name: swept[name] for name in objective.free}


def _update(factor: str, factors: Factors, objective: Objective, start: Point) -> Array:
    solved = least_squares.update(factor, factors, objective, start)
    return multiplicative.update(factor, factors, objective, start) if solved is None else solved


def _ahead(now: Array, before: Array, momentum: float, floor: float) -> Array:
    ahead = np.empty_like(now)
    _extrapolate(ahead.reshape(-1), now.reshape(-1), before.reshape(-1), momentum, floor)
    return ahead


@kernel("writes(float64), reads(float64), reads(float64), float64, float64")
def _extrapolate(ahead: Array, now: Array, before: Array, momentum: float, floor: float) -> None:
    for n in range(len(now)):
        # Extrapolating the ratio keeps an entry positive; the cap tames one that has just left the floor.
        ratio = min(now[n] / before[n], 4.0) if before[n] > 0 else 1.0
        ahead[n] = max(now[n] * (1 + momentum * (ratio - 1)), min(now[n], floor))
