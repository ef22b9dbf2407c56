"""The estimators' parameters, checked once."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf.errors import InputError
from sklearn_gctf.losses import named_losses
from sklearn_gctf.model import Rank
from sklearn_gctf.solvers.run import SOLVERS

Check = Callable[[Any], bool]


def _number(low: float, high: float = math.inf, kind: type = Real) -> Check:
    return lambda v: isinstance(v, kind) and not isinstance(v, bool) and low <= v <= high and v != math.inf  # type: ignore[operator]


def _word(words: Collection[str]) -> Check:
    return lambda value: isinstance(value, str) and value in words


def _by_name(check: Check) -> Check:
    return lambda value: all(map(check, value.values())) if isinstance(value, Mapping) else check(value)


def _any(*checks: Check) -> Check:
    return lambda value: any(check(value) for check in checks)


def _is(*kinds: type) -> Check:
    return lambda value: isinstance(value, kinds)


def _are_names(value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset) and all(isinstance(name, str) for name in value)


_RULES: dict[str, tuple[Check, str]] = {
    "rank": (_by_name(_number(1, kind=Integral)), "a whole number >= 1, or a dict of them"),
    "model": (_is(str), '"cp", "tucker", "complex", or equations in one string'),
    "target": (_is(str, type(None)), "the name of a dataset"),
    "p": (_by_name(_number(0, 3)), "a number from 0 to 3, or a dict of them by dataset"),
    "weights": (_by_name(_any(_word(["auto"]), _number(0))), '"auto", a number >= 0, or a dict of them by dataset'),
    "side_share": (_number(0), "a number >= 0"),
    "prior": (_any(_word(["auto"]), _number(0)), '"auto" or a number >= 0'),
    "loss": (
        _by_name(_any(_is(type(None)), lambda value: _word(named_losses())(value))),
        f"None, {quoted(named_losses())}, or a dict of them by dataset",
    ),
    "signed": (
        _any(_word(["auto"]), _is(bool, np.bool_, type(None)), _are_names),
        '"auto", True, False, or a list of the names of factors',
    ),
    "ridge": (_by_name(_any(_word(["auto"]), _number(0))), 'a number >= 0, "auto", or a dict of them by factor'),
    "link_weight": (_number(1), "a number >= 1"),
    "solver": (_word(SOLVERS), f"one of {quoted(SOLVERS)}"),
    "init": (_any(_word(["auto", "svd", "random"]), _is(Mapping)), '"auto", "svd", "random" or a dict of factors'),
    "n_init": (_number(1, kind=Integral), "a whole number >= 1"),
    "max_iter": (_number(0, kind=Integral), "a whole number >= 0"),
    "tol": (_number(0), "a number >= 0"),
    "warm_start": (lambda value: not isinstance(value, str) and value in (True, False), "True or False"),
    "output": (_word(["rows", "cells"]), '"rows" or "cells"'),
    "n_threads": (_any(_is(type(None)), _number(1, 1024, Integral), _number(-1, -1)), "None, -1, or from 1 to 1024"),
    "verbose": (_any(_is(bool), _number(0, kind=Integral)), "True, False or a whole number"),
}


@dataclass(frozen=True, eq=False)
class Settings:
    """The parameters of an estimator. One that it lacks has the default of `CoupledTensorFactorizer`."""

    rank: Rank = 16
    model: str = "cp"
    modes: Any = None
    p: float | Mapping[str, float] = 1
    prior: float | str = "auto"
    loss: str | Mapping[str, str | None] | None = None
    signed: Any = "auto"
    ridge: float | str | Mapping[str, float | str] = "auto"
    link_weight: float = 1
    solver: str = "auto"
    init: str | Mapping[str, Any] = "auto"
    n_init: int = 1
    max_iter: int = 500
    tol: float = 1e-5
    warm_start: bool = False
    output: str = "rows"
    n_threads: int | None = None
    verbose: int = 0
    random_state: Any = None
    target: str | None = None
    weights: float | str | Mapping[str, float | str] = "auto"
    side_share: float = 0.1

    def __post_init__(self) -> None:
        for name, (check, wanted) in _RULES.items():
            if not check(getattr(self, name)):
                raise InputError(f"`{name}` must be {wanted}, not {getattr(self, name)!r:.200}.", option=name)
        if SOLVERS[self.solver].is_bayesian:
            powers = [self.p]
            if isinstance(self.p, Mapping):
                powers = [p for name, p in self.p.items() if self.weight_of(name) != 0]
            if any(p != 1 for p in powers):
                raise InputError(
                    f'solver="vb" is a Poisson model, so it needs p=1, not p={self.p}.',
                    in_python='Use solver="auto".',
                    option="solver",
                    value="auto",
                )
            if self.prior == 0:
                raise InputError('Under solver="vb", `prior` is the gamma shape.', 'Pass a number above 0, or "auto".')
            if any(map(self.ridge_of, self.ridge if isinstance(self.ridge, Mapping) else [""])):
                raise InputError(
                    'solver="vb" has gamma factors, and takes no `ridge`.',
                    in_python='Use `prior`, or solver="auto".',
                    option="prior",
                )

    def p_of(self, dataset: str) -> float:
        """Return a dataset's loss; one that a dict leaves out has p = 1."""
        return float(self.p.get(dataset, 1) if isinstance(self.p, Mapping) else self.p)

    def loss_of(self, dataset: str, target: str) -> str | None:
        """Return the name of a dataset's loss, or None if `p` gives it."""
        if isinstance(self.loss, Mapping):
            return self.loss.get(dataset)
        return self.loss if dataset == target else None

    def ridge_of(self, factor: str) -> float | None:
        """Return a factor's ridge, or None if it is automatic, as is one that a dict leaves out."""
        ridge = self.ridge.get(factor, "auto") if isinstance(self.ridge, Mapping) else self.ridge
        return None if isinstance(ridge, str) else float(ridge)

    @property
    def signed_names(self) -> list[str] | None:
        """The factors that `signed` names, none if it is False; or None if it names no particular ones."""
        if _are_names(self.signed):
            return list(self.signed)
        return None if self.signed in ("auto", None, True) else []

    @property
    def is_all_signed(self) -> bool:
        """Whether `signed` is True."""
        return isinstance(self.signed, bool | np.bool_) and bool(self.signed)

    @property
    def may_be_signed(self) -> bool:
        """Whether the parameters ask for any signed factor."""
        losses = self.loss.values() if isinstance(self.loss, Mapping) else [self.loss]
        return self.is_all_signed or bool(self.signed_names) or any(losses) or self.model == "complex"

    def weight_of(self, dataset: str) -> float | None:
        """Return a dataset's weight, or None if it is automatic; one that a dict leaves out has weight 1."""
        weight = self.weights.get(dataset, 1) if isinstance(self.weights, Mapping) else self.weights
        return None if isinstance(weight, str) else float(weight)

    def counts(self, dataset: str, target: str) -> bool:
        """Tell whether a dataset has any weight."""
        weight = self.weight_of(dataset)
        if weight is None:
            return dataset == target or self.side_share > 0
        return weight > 0
