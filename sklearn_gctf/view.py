"""One dataset of a fitted model, addressed by position or by label."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data import lookup
from sklearn_gctf.data.alignment import Entities
from sklearn_gctf.engines.predict import predict_box, predict_cells
from sklearn_gctf.model import Equation, Product


@dataclass(frozen=True, eq=False)
class View:
    """An equation with its operands and the entities of each axis, fitted or folded in."""

    equation: Equation
    modes: tuple[str, ...]
    aliases: tuple[tuple[str, ...], ...]  # the names that each axis answers to
    entities: tuple[Entities, ...]
    operands: tuple[Array, ...]
    posterior: tuple[Array | None, ...]  # the gamma shapes of each operand that has them
    links: Array | None  # the links that the fit or the fold-in saw

    @cached_property
    def product(self) -> Product:
        """The equation in numbers."""
        return self.equation.product([operand.shape for operand in self.operands])

    @property
    def shape(self) -> Shape:
        """The number of entities on each axis."""
        return tuple(map(len, self.entities))

    def axis(self, name: str | int) -> int:
        """Return the position of an axis, given by position or by any of its names."""
        for axis, names in enumerate(self.aliases):
            if name in names or name in (axis, axis - len(self.modes)):
                return axis
        raise ValueError(f'{name!r} is not an axis of "{self.equation.dataset}". {choices(name, self.equation.axes)}')

    def locate(self, cells: Any, unknown: str = "error") -> Array:
        """Return an `(ndim, n)` list for positions, labels or `Cells`; -1 stands for a label never seen."""
        return lookup.locate_cells(self.equation.dataset, cells, self.aliases, self.entities, unknown)

    def to_frame(self, cells: Array, axes: list[int]) -> pd.DataFrame:
        """Return the labels of a list of cells over some axes."""
        pairs = zip(axes, cells, strict=True)
        return pd.DataFrame({self.equation.axes[axis]: self.entities[axis].labels.take(row) for axis, row in pairs})

    def with_average_entities(self, cells: Array) -> "View":
        """Append the mean row on each axis where `cells` has -1, which then indexes it."""
        lacking = [axis for axis, row in enumerate(cells) if len(row) and row.min() < 0]

        def extended(array: Any, own: tuple[int, ...]) -> Any:
            for n in (n for n, index in enumerate(own) if index in lacking and array is not None):
                array = np.concatenate([array, array.mean(axis=n, keepdims=True)], axis=n)
            return array

        indices = self.product.operands
        operands, posterior = (tuple(map(extended, arrays, indices)) for arrays in (self.operands, self.posterior))
        return replace(self, operands=operands, posterior=posterior)

    def scores(self, cells: Array | None = None) -> Array:
        """Return Xhat at a list of cells, or in the whole box."""
        if cells is not None:
            view = self.with_average_entities(cells)
            return predict_cells(view.product, view.operands, cells)
        limits.check_memory(
            math.prod(self.shape) * self.operands[0].itemsize,
            f'A score for every cell of "{self.equation.dataset}" {self.shape}',
            "Ask for some with predict_links(cells=...), or for the best with top_links().",
        )
        return predict_box(self.product, self.operands)
