"""The weighted sum of the datasets' losses, plus the factors' penalties."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.engines.base import Engine, Request, Sums
from sklearn_gctf.losses.penalty import Penalty


class State(NamedTuple):
    """Where a solver stands. From here it goes on exactly as if it had never stopped."""

    factors: Factors
    loss: float
    memory: Mapping[str, Array]  # for some factors, an array of their shape
    momentum: float = 0.0


@dataclass(frozen=True, eq=False)
class Term:
    """One dataset's part of the objective. `factors` names the operands of its engine."""

    engine: Engine
    factors: tuple[str, ...]
    p: float
    weight: float

    def operands(self, factors: Factors) -> list[Array]:
        """Pick the operands."""
        return [factors[name] for name in self.factors]

    def weighted_sums(
        self, factor: str, factors: Factors, numerator: bool = True, denominator: bool = True, loss: bool = False
    ) -> Sums:
        """Return the Deltas of a factor, summed over its uses in the equation, and the loss if wanted."""
        operands, first = self.operands(factors), self.factors.index(factor)
        uses = (
            self.engine.sums(operands, Request(position, numerator, denominator, loss and position == first))
            for position, name in enumerate(self.factors)
            if name == factor
        )
        return functools.reduce(Sums.plus, uses).times(self.weight)


@dataclass(frozen=True, eq=False)
class Point:
    """Factors with their objective.

    A dataset's loss comes from the same pass as the Deltas of its first factor in a sweep. None of the
    dataset's factors changes before that one's turn, so the next sweep finds them in `first_sums`.
    """

    factors: Factors
    loss: float = np.nan
    first_sums: Mapping[tuple[Term, str], Sums] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Objective:
    """A function of the `free` factors, listed in the order of a sweep. The others are held fixed.

    `scales` holds a typical entry of each free factor, which is also the mode of its prior.
    """

    terms: tuple[Term, ...]
    free: tuple[str, ...]
    scales: Mapping[str, float]
    prior: float
    ridges: Mapping[str, float] = field(default_factory=dict)
    floor: float = 1e-30  # entries stop shrinking at this share of their scale, before their products are denormal
    n_threads: int = 1

    def floor_of(self, factor: str) -> float:
        """Return the value below which a sweep takes no entry of a factor."""
        return self.floor * self.scales[factor]

    def penalty(self, factor: str) -> Penalty:
        """Return what a factor's entries are charged."""
        return Penalty(self.prior, self.scales[factor], self.ridges.get(factor, 0.0))

    def using(self, factor: str) -> Iterator[Term]:
        """Yield the terms whose equation uses a factor."""
        return (term for term in self.terms if factor in term.factors)

    def first_factor(self, term: Term) -> str:
        """Return the first of a term's factors that a sweep updates."""
        return next(name for name in self.free if name in term.factors)

    def restricted(self, free: tuple[str, ...], without: Term | None = None) -> "Objective":
        """Return the objective of fewer factors, perhaps less one term."""
        terms = tuple(term for term in self.terms if term is not without and not set(free).isdisjoint(term.factors))
        return replace(self, terms=terms, free=tuple(f for f in free if any(f in term.factors for term in terms)))

    def evaluate(self, factors: Factors) -> Point:
        """Compute the objective."""
        firsts = [(term, self.first_factor(term)) for term in self.terms]
        first_sums = {(term, first): term.weighted_sums(first, factors, loss=True) for term, first in firsts}
        penalty = sum(self.penalty(name).of(factors[name]) for name in self.free)
        loss = sum(sums.loss for sums in first_sums.values()) + penalty
        return Point(factors, max(loss, 0.0), first_sums)  # rounding can take an exact fit below zero

    def deltas(self, factor: str, factors: Factors, start: Point, denominator: bool = True) -> Sums:
        """Return the weighted Deltas of a factor, at its turn in a sweep that began at `start`."""
        parts = (
            start.first_sums.get((term, factor)) or term.weighted_sums(factor, factors, denominator=denominator)
            for term in self.using(factor)
        )
        return functools.reduce(Sums.plus, parts)
