"""Everything that a fit leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.alignment import Entities
from sklearn_gctf.model import Model
from sklearn_gctf.view import View


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted model: plain data, with no engine or kernel, so that it pickles and saves."""

    model: Model
    target: str
    entities: Mapping[str, Entities]
    factors: Factors
    known: Factors
    posterior: Factors  # under "vb", the gamma shape of each entry, whose mean is in `factors`
    links: Array  # the target's non-zero cells, as an (ndim, n) list
    column_names: Mapping[str, tuple[str | None, ...]]  # what each dataset's container called its axes
    unused: tuple[str, ...]
    p: Mapping[str, float]
    weights: Mapping[str, float]
    prior: float
    scales: Mapping[str, float]
    solver: str
    loss: float
    curve: list[float]

    @property
    def dtype(self) -> np.dtype:
        """The type of the factors."""
        return next(iter(self.factors.values())).dtype

    def aliases(self, dataset: str) -> tuple[tuple[str, ...], ...]:
        """List the names that each axis answers to: its own, its column's, and its mode's if that is used once."""
        modes = self.model.modes[dataset]
        axes = self.model.equation(dataset).axes if dataset in self.model.datasets else modes
        others = zip(
            self.column_names[dataset], (mode if modes.count(mode) == 1 else None for mode in modes), strict=True
        )
        return tuple(
            (axis, *(n for n in names if n and n not in axes)) for axis, names in zip(axes, others, strict=True)
        )

    def view(self, dataset: str | None = None) -> View:
        """Return the scores of a dataset; by default, of the target."""
        equation = self.model.equation(self.target if dataset is None else dataset)
        name, factors = equation.dataset, {**self.known, **self.factors}
        return View(
            equation,
            self.model.modes[name],
            self.aliases(name),
            tuple(self.entities[mode] for mode in self.model.modes[name]),
            tuple(factors[factor] for factor in equation.factors),
            tuple(self.posterior.get(factor) for factor in equation.factors),
            self.links if name == self.target else None,
        )

    def row_factors(self, mode: str) -> dict[str, int]:
        """Locate the rows of a mode's entities: the fitted factors that have it, and their axis for it.

        These are the target's factors, if it has any on the mode.
        """
        dimensions = self.model.dimensions
        on_mode = [name for name in self.factors if mode in dimensions[name]]
        of_target = [name for name in on_mode if name in self.model.equation(self.target).factors]
        return {name: dimensions[name].index(mode) for name in of_target or on_mode}
