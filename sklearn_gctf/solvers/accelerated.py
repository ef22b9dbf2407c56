"""The same objective in fewer sweeps: exact column updates where they are cheap, and momentum."""

import os
from collections.abc import Iterator

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.engines.jit.cache import kernel
from sklearn_gctf.solvers import least_squares, multiplicative
from sklearn_gctf.solvers.objective import Objective, Point, State

CFG = dict(first=0.5, grow=0.1, shrink=0.5, most=0.99, block=0)


def _update(factor: str, factors: Factors, objective: Objective, start: Point) -> Array:
    solved = least_squares.update(factor, factors, objective, start)
    return multiplicative.update(factor, factors, objective, start) if solved is None else solved


def iterate(objective: Objective, start: State) -> Iterator[State]:
    point, behind, momentum = objective.evaluate(start.factors), start.memory, start.momentum
    while True:
        yield State(point.factors, point.loss, behind, momentum)
        if CFG["block"]:
            plain = {}

            def rule(name, factors, objective, start):
                plain[name] = _update(name, factors, objective, start)
                return _ahead(plain[name], behind[name], momentum) if momentum else plain[name]

            trial = objective.evaluate(multiplicative.sweep(objective, point, rule))
            if not momentum:
                point, momentum = trial, CFG["first"]
            elif trial.loss <= point.loss:
                point, momentum = trial, min(CFG["most"], momentum + CFG["grow"] * (1 - momentum))
            else:
                CFG["rej"] = CFG.get("rej", 0) + 2
                plain = multiplicative.sweep(objective, point, _update)
                point, momentum = objective.evaluate(plain), momentum * CFG["shrink"]
            behind = plain
            continue
        plain = multiplicative.sweep(objective, point, _update)
        if not momentum:
            point, momentum = objective.evaluate(plain), CFG["first"]
        else:
            trial = objective.evaluate({**plain, **{n: _ahead(plain[n], behind[n], momentum) for n in objective.free}})
            if trial.loss <= point.loss:
                point, momentum = trial, min(CFG["most"], momentum + CFG["grow"] * (1 - momentum))
            else:
                CFG["rej"] = CFG.get("rej", 0) + 1
                point, momentum = objective.evaluate(plain), momentum * CFG["shrink"]
        behind = {name: plain[name] for name in objective.free}


def _ahead(now: Array, before: Array, momentum: float) -> Array:
    ahead = np.empty_like(now)
    _extrapolate(ahead.reshape(-1), now.reshape(-1), before.reshape(-1), momentum)
    return ahead


@kernel("writes(float64), reads(float64), reads(float64), float64")
def _extrapolate(ahead: Array, now: Array, before: Array, momentum: float) -> None:
    for n in range(len(now)):
        # Extrapolating the ratio keeps an entry positive; the cap tames one that has just left zero.
        ratio = min(now[n] / before[n], 4.0) if before[n] > 0 else 1.0
        ahead[n] = now[n] * (1 + momentum * (ratio - 1))
