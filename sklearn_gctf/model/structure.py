"""The records that describe a model."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import choices
from sklearn_gctf._typing import Shape
from sklearn_gctf.errors import InputError
from sklearn_gctf.model.expression import Sum, Use, indices_in
from sklearn_gctf.model.product import Product

Rank: TypeAlias = int | Mapping[str, int]


@dataclass(frozen=True)
class Equation:
    """A dataset as a sum of products, each summed over its own indices that are not axes."""

    dataset: str
    axes: tuple[str, ...]
    right: Sum

    def __post_init__(self) -> None:
        if not isinstance(self.right, Sum):  # the uses of one product
            object.__setattr__(self, "right", Sum.of(self.right))

    @property
    def uses(self) -> tuple[Use, ...]:
        """Every use of a factor, from left to right."""
        return self.right.uses

    terms = uses  # the name that programs know it by

    @property
    def factors(self) -> tuple[str, ...]:
        """The factor of each use, repeats included."""
        return tuple(use.factor for use in self.uses)

    @property
    def latent(self) -> tuple[str, ...]:
        """The summed indices, in order of first appearance."""
        return tuple(index for index in indices_in(self.uses) if index not in self.axes)

    @property
    def is_product(self) -> bool:
        """Whether it is one product, with no bracket."""
        return self.right == Sum.of(self.uses)

    def degree(self, factor: str) -> int:
        """Return the most times that one product uses a factor."""
        return max(sum(use.factor == factor for use in uses) for uses in self.right.products)

    def on_axis(self, axis: int) -> dict[int, tuple[str, int]]:
        """Find the uses that have an axis: by position, their factor and its own axis for it."""
        index = self.axes[axis]
        return {n: (use.factor, use.indices.index(index)) for n, use in enumerate(self.uses) if index in use.indices}

    def is_symmetric(self, first: int, second: int) -> bool:
        """Tell whether swapping two axes only reorders the factors and products, so that it changes no score."""

        def products(names: Mapping[str, object]) -> Counter:
            return Counter((sign, _structure(uses, names)) for sign, uses in self.right.signed_products())

        axes = {axis: n for n, axis in enumerate(self.axes)}
        return products(axes) == products(axes | {self.axes[first]: second, self.axes[second]: first})

    def renamed(self, factors: Iterable[str]) -> "Equation":
        """Give each use another factor."""
        return replace(self, right=self.right.renamed(iter(factors)))

    def product(self, shapes: Sequence[Shape]) -> Product:
        """Return an equation of one product in numbers, given the shape of each use."""
        return Product.of(self.axes, [use.indices for use in self.uses], shapes)

    def __str__(self) -> str:
        return f"{Use(self.dataset, self.axes)} = {self.right}"


def _structure(uses: Sequence[Use], axes: Mapping[str, object]) -> frozenset:
    """Describe a product without the names of its latent indices: each is known by the uses that it joins."""
    # Colour refinement, as for graph isomorphism: each round tells indices apart by their neighbours' colours.
    colours: dict[str, object] = dict.fromkeys(indices_in(uses), None) | dict(axes)
    for _ in range(len(uses) + 1):
        described = [(use.factor, *map(colours.get, use.indices)) for use in uses]
        for index in colours.keys() - axes.keys():
            places = Counter(
                (description, use.indices.index(index))
                for description, use in zip(described, uses, strict=True)
                if index in use.indices
            )
            colours[index] = hash(frozenset(places.items()))
    return frozenset(Counter(described).items())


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
            raise InputError(
                f'The model has no equation for "{dataset}".', choices(dataset, self.datasets), dataset=dataset
            )
        return self.equations[self.datasets.index(dataset)]

    def is_linear_in(self, factor: str) -> bool:
        """Tell whether no fitted factor ever multiplies this one, as is true of a bias."""
        return factor not in self._multiplied

    @cached_property
    def _multiplied(self) -> frozenset[str]:
        """The factors of the products that do not have just one fitted factor."""
        products = ([use.factor for use in uses] for equation in self.equations for uses in equation.right.products)
        nonlinear = (names for names in products if sum(name in self.dimensions for name in names) != 1)
        return frozenset(name for names in nonlinear for name in names)

    def shape(self, factor: str, sizes: Mapping[str, int]) -> Shape:
        """Return the shape of a factor, fitted or known, given the size of each mode."""
        dimensions = self.dimensions[factor] if factor in self.dimensions else self.modes[factor]
        return tuple(sizes[size] if isinstance(size, str) else size for size in dimensions)

    def __repr__(self) -> str:
        return "\n".join(map(str, self.equations))
