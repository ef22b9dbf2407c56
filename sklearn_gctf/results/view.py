"""One dataset of a fitted model, addressed by position or by label."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._text import choices, unused_name
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.boxes.symmetry import Pair
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.links import LinkIndex
from sklearn_gctf.data.read import lookup
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.errors import InputError
from sklearn_gctf.losses import Loss
from sklearn_gctf.model import Equation, Product
from sklearn_gctf.model.lowering import lower
from sklearn_gctf.results.kept import Kept
from sklearn_gctf.results.scores import ProductScores, Scores
from sklearn_gctf.results.variance import variance_terms


@dataclass(frozen=True, eq=False)
class View:
    """An equation with its factors and the entities of each axis, fitted or folded in."""

    equation: Equation
    modes: tuple[str, ...]
    aliases: tuple[tuple[str, ...], ...]  # the names that each axis answers to
    entities: tuple[Entities, ...]
    factors: tuple[Any, ...]  # for each use in the equation
    posterior: tuple[Array | None, ...]  # the gamma shapes of each factor that has them
    links: Array | None  # packed: the links that the fit or the fold-in saw
    undirected: tuple[Pair, ...]
    loss: Loss
    kept: Kept
    origin: "View | None" = None  # the fit's own view, if entities were folded in

    @cached_property
    def scores(self) -> Scores:
        """The scores of the equation."""
        return ProductScores(self.whole, self.loss.response if self.loss.has_response else None)

    @cached_property
    def whole(self) -> ProductSum:
        """The equation, lowered and evaluated."""
        # One factor may have new rows in one use, and fitted ones in another.
        ids = list(map(id, self.factors))
        names = [str(ids.index(own)) for own in ids]
        factors = dict(zip(names, self.factors, strict=True))
        sparse = [name for name, factor in factors.items() if isinstance(factor, SparseFactor)]
        lowered = lower(self.equation.renamed(names), {name: own.shape for name, own in factors.items()}, sparse)
        operands = (self.kept.operand(own, factors, self.factors[0].dtype) for own in lowered.operands)
        return ProductSum(lowered.products, tuple(operands))

    @cached_property
    def link_index(self) -> LinkIndex:
        """Its links, by entity."""
        assert self.links is not None
        return LinkIndex(self.links, self.shape)

    @property
    def product(self) -> Product:
        """An equation of one product, in numbers."""
        return self.equation.product([factor.shape for factor in self.factors])

    @property
    def shape(self) -> Shape:
        """The number of entities on each axis."""
        return tuple(map(len, self.entities))

    def axis(self, name: str | int) -> int:
        """Return the position of an axis, given by position or by any of its names."""
        for axis, names in enumerate(self.aliases):
            if name in names or name in (axis, axis - len(self.modes)):
                return axis
        raise InputError(f'{name!r} is not an axis of "{self.equation.dataset}".', choices(name, self.equation.axes))

    @property
    def locator(self) -> lookup.Locator:
        """What finds cells on these axes."""
        return lookup.Locator(self.equation.dataset, self.modes, self.aliases, self.entities)

    def locate(self, cells: Any, unknown: str = "error", axes: Sequence[int] | None = None) -> Array:
        """Return an `(ndim, n)` list for positions, labels or `Cells`; -1 stands for a label never seen.

        With `axes`, only those are read and returned.
        """
        return self.locator.cells(cells, unknown, list(range(len(self.modes)) if axes is None else axes))

    def to_frame(self, positions: Mapping[int, Array], **others: Array) -> pd.DataFrame:
        """Return the labels of some positions on some axes, and perhaps further columns."""
        columns = {self.equation.axes[n]: self.entities[n].labels.take(at) for n, at in positions.items()}
        return pd.DataFrame(columns | {unused_name(name, columns): own for name, own in others.items()}, copy=False)

    def averaged(self, axes: Sequence[int]) -> "View":
        """Return the scores with one entity, the average one, in place of all those of some axes."""
        factors, posterior, lacking = list(self.factors), list(self.posterior), [self.equation.axes[n] for n in axes]
        for n, use in enumerate(self.equation.uses):
            for axis in (axis for axis, index in enumerate(use.indices) if index in lacking):
                if (shapes := posterior[n]) is not None:
                    posterior[n] = self.kept.average_shapes(factors[n], shapes, axis)
                factors[n] = self.kept.converted(self.kept.mean(factors[n], axis), factors[n].dtype)
        return replace(self, factors=tuple(factors), posterior=tuple(posterior))

    @cached_property
    def _averaged(self) -> dict[int, "View"]:
        return {}

    def _at(self, cells: Array | None, evaluate: Callable[["View", Array | None], Array]) -> Array:
        """Evaluate cells, in which -1 is the average entity. Those that lack the same axes go together."""
        self._check_size(cells)
        if cells is None or cells.min(initial=0) == 0:
            return evaluate(self, cells)
        kinds, found = (1 << np.arange(len(cells))) @ (cells < 0), None
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            if kind and kind not in self._averaged:
                self._averaged[kind] = self.averaged([axis for axis in range(len(cells)) if kind >> axis & 1])
            own = evaluate(self._averaged[kind] if kind else self, cells[:, kinds == kind])
            found = np.empty(len(kinds), own.dtype) if found is None else found
            found[kinds == kind] = own
        return np.asarray(found)

    def predict(self, cells: Array | None = None) -> Array:
        """Return the predictions at a list of cells, or in the whole box."""
        return self._at(cells, lambda view, own: view.scores.respond(view.scores.at(own)))

    def deviations(self, cells: Array | None = None) -> Array:
        """Return the posterior standard deviation of Xhat, where `predict` returns its mean."""
        return self._at(cells, View._deviations)

    def _deviations(self, cells: Array | None) -> Array:
        terms = variance_terms(self.product, self.factors, self.posterior)
        variances = sum(ProductScores(ProductSum.of(*term)).at(cells) for term in terms)
        return np.sqrt(variances).astype(self.factors[0].dtype, copy=False)

    def _check_size(self, cells: Array | None) -> None:
        if cells is None:
            limits.check_memory(
                math.prod(self.shape) * self.factors[0].dtype.itemsize,
                f'A score for every cell of "{self.equation.dataset}" {self.shape}',
                in_python="Ask for some with predict_links(cells=...), or for the best with top_links().",
                dataset=self.equation.dataset,
                option="cells",
            )
