"""The records that describe a model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from sklearn_gctf._text import choices
from sklearn_gctf._typing import Shape
from sklearn_gctf.model.product import Product

Rank: TypeAlias = int | Mapping[str, int]


def _spell(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


@dataclass(frozen=True)
class Term:
    """One use of a factor, such as `A[user, r]`."""

    factor: str
    indices: tuple[str, ...]

    def __str__(self) -> str:
        return f"{_spell(self.factor)}[{', '.join(map(_spell, self.indices))}]"


@dataclass(frozen=True)
class Equation:
    """A dataset as a product of terms, summed over the indices that are not its axes."""

    dataset: str
    axes: tuple[str, ...]
    terms: tuple[Term, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        """The factor of each term, repeats included."""
        return tuple(term.factor for term in self.terms)

    @property
    def latent(self) -> tuple[str, ...]:
        """The summed indices, in order of first appearance."""
        used = (index for term in self.terms for index in term.indices)
        return tuple(dict.fromkeys(index for index in used if index not in self.axes))

    def on_axis(self, axis: int) -> dict[int, tuple[str, int]]:
        """Find the terms that have an axis: by position, their factor and its own axis for it."""
        index = self.axes[axis]
        return {n: (t.factor, t.indices.index(index)) for n, t in enumerate(self.terms) if index in t.indices}

    def is_symmetric(self, first: int, second: int) -> bool:
        """Tell whether swapping two axes only reorders the terms, so that it changes no score."""
        swap = {self.axes[first]: self.axes[second], self.axes[second]: self.axes[first]}
        swapped = (Term(term.factor, tuple(swap.get(index, index) for index in term.indices)) for term in self.terms)
        return Counter(swapped) == Counter(self.terms)

    def product(self, shapes: Sequence[Shape]) -> Product:
        """Return the equation in numbers, given the shape of each term."""
        number = {index: n for n, index in enumerate(self.axes + self.latent)}
        sizes: dict[str, int] = {}
        for term, shape in zip(self.terms, shapes, strict=True):
            sizes.update(zip(term.indices, shape, strict=True))
        operands = tuple(tuple(number[index] for index in term.indices) for term in self.terms)
        return Product(len(self.axes), operands, tuple(int(sizes[index]) for index in number))

    def __str__(self) -> str:
        return f"{Term(self.dataset, self.axes)} = {' * '.join(map(str, self.terms))}"


@dataclass(frozen=True, repr=False)
class Model:
    """Equations whose axes are bound to modes and whose latent indices have sizes.

    It prints as its equations.

    Attributes
    ----------
    equations : tuple of Equation
        One for each dataset that is modelled.
    modes : dict
        For each dataset, known factors included, the mode of each axis.
    dimensions : dict
        For each factor that is fitted, the mode (a string) or latent size (an int) of each axis.
    """

    equations: tuple[Equation, ...]
    modes: Mapping[str, tuple[str, ...]]
    dimensions: Mapping[str, tuple[str | int, ...]]

    @property
    def datasets(self) -> tuple[str, ...]:
        """The datasets that have an equation."""
        return tuple(equation.dataset for equation in self.equations)

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors that are fitted, in order of first appearance."""
        return tuple(self.dimensions)

    @property
    def known(self) -> tuple[str, ...]:
        """The factors that are data, held fixed."""
        used = (factor for equation in self.equations for factor in equation.factors)
        return tuple(dict.fromkeys(factor for factor in used if factor not in self.dimensions))

    @property
    def coupling_matrix(self) -> pd.DataFrame:
        """The paper's R: 1 where a dataset (row) uses a fitted factor (column)."""
        uses = [[int(factor in equation.factors) for factor in self.factors] for equation in self.equations]
        return pd.DataFrame(uses, index=list(self.datasets), columns=list(self.factors))

    def equation(self, dataset: str) -> Equation:
        """Return the equation of a dataset."""
        if dataset not in self.datasets:
            raise ValueError(f'The model has no equation for "{dataset}". {choices(dataset, self.datasets)}')
        return self.equations[self.datasets.index(dataset)]

    def shape(self, factor: str, sizes: Mapping[str, int]) -> Shape:
        """Return the shape of a factor, fitted or known, given the size of each mode."""
        dimensions = self.dimensions[factor] if factor in self.dimensions else self.modes[factor]
        return tuple(sizes[size] if isinstance(size, str) else size for size in dimensions)

    def __repr__(self) -> str:
        return "\n".join(map(str, self.equations))
