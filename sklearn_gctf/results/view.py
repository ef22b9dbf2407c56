"""One dataset of a fitted model, addressed by position or by label."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.symmetry import Pair
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.read import lookup
from sklearn_gctf.engines.predict import predict_box, predict_cells
from sklearn_gctf.model import Equation, Product
from sklearn_gctf.results.variance import average_shapes, variance_terms


@dataclass(frozen=True, eq=False)
class View:
    """An equation with its operands and the entities of each axis, fitted or folded in."""

    equation: Equation
    modes: tuple[str, ...]
    aliases: tuple[tuple[str, ...], ...]  # the names that each axis answers to
    entities: tuple[Entities, ...]
    operands: tuple[Array, ...]
    posterior: tuple[Array | None, ...]  # the gamma shapes of each operand that has them
    links: Array | None  # packed: the links that the fit or the fold-in saw
    undirected: tuple[Pair, ...]
    origin: "View | None" = None  # the fit's own view, if entities were folded in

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

    @property
    def locator(self) -> lookup.Locator:
        """What finds cells on these axes."""
        return lookup.Locator(self.equation.dataset, self.modes, self.aliases, self.entities)

    def locate(self, cells: Any, unknown: str = "error", axes: Sequence[int] | None = None) -> Array:
        """Return an `(ndim, n)` list for positions, labels or `Cells`; -1 stands for a label never seen.

        With `axes`, only those are read and returned.
        """
        return self.locator.cells(cells, unknown, list(self.product.axes if axes is None else axes))

    def to_frame(self, positions: Mapping[int, Array]) -> pd.DataFrame:
        """Return the labels of some positions on some axes."""
        return pd.DataFrame({self.equation.axes[n]: self.entities[n].labels.take(at) for n, at in positions.items()})

    def with_average_entities(self, cells: Array | None) -> "View":
        """Append the mean row on each axis where `cells` has -1, which then indexes it."""
        lacking = [axis for axis, row in enumerate(() if cells is None else cells) if row.min(initial=0) < 0]
        operands, posterior = list(self.operands), list(self.posterior)
        for n, own in enumerate(self.product.operands):
            for axis in (axis for axis, index in enumerate(own) if index in lacking):
                if (shapes := posterior[n]) is not None:
                    posterior[n] = np.concatenate([shapes, average_shapes(operands[n], shapes, axis)], axis)
                operands[n] = np.concatenate([operands[n], operands[n].mean(axis, keepdims=True)], axis)
        return replace(self, operands=tuple(operands), posterior=tuple(posterior)) if lacking else self

    def scores(self, cells: Array | None = None) -> Array:
        """Return Xhat at a list of cells, or in the whole box."""
        view = self.with_average_entities(cells)
        return self._predict(view.product, view.operands, cells)

    def deviations(self, cells: Array | None = None) -> Array:
        """Return the posterior standard deviation of Xhat, where `scores` returns its mean."""
        view = self.with_average_entities(cells)
        terms = variance_terms(view.product, view.operands, view.posterior)
        return np.sqrt(sum(self._predict(*term, cells) for term in terms)).astype(self.operands[0].dtype, copy=False)

    def _predict(self, product: Product, operands: Sequence[Array], cells: Array | None) -> Array:
        if cells is not None:
            return predict_cells(product, operands, cells)
        limits.check_memory(
            math.prod(self.shape) * operands[0].itemsize,
            f'A score for every cell of "{self.equation.dataset}" {self.shape}',
            "Ask for some with predict_links(cells=...), or for the best with top_links().",
        )
        return predict_box(product, operands)
