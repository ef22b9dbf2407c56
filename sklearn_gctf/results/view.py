"""The scores of one dataset, with the layout by which its cells are found."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.losses import Loss
from sklearn_gctf.model.lowering import lower
from sklearn_gctf.model.product import Product
from sklearn_gctf.model.structure import Equation
from sklearn_gctf.results.kept import Kept
from sklearn_gctf.results.scores import ProductScores, Scores
from sklearn_gctf.results.variance import variance_terms

AnyView = TypeVar("AnyView", bound="View")


@dataclass(frozen=True, eq=False)
class View(PicklesFields, ABC):
    """What predicts the cells of one dataset, for fitted entities or for new ones."""

    layout: Layout

    @property
    @abstractmethod
    def scores(self) -> Scores:
        """The scores of the cells."""

    @abstractmethod
    def averaged(self: AnyView, axes: Sequence[int]) -> AnyView:
        """Score one entity, the average one, in place of all those of some axes."""

    def predict(self, cells: Array | None = None) -> Array:
        """Return the predictions at a list of cells, or in the whole box."""
        return self._evaluate(cells, lambda view, part: view.scores.respond(view.scores.at(part)))

    def deviations(self, cells: Array | None = None) -> Array:
        """Return the posterior standard deviation of each prediction. The caller has checked that there is one."""
        raise NotImplementedError

    @cached_property
    def _averaged_views(self) -> dict[tuple[int, ...], Any]:
        return {}

    def with_average(self: AnyView, axes: tuple[int, ...]) -> AnyView:
        """Do as `averaged` does, once for all requests."""
        if axes and axes not in self._averaged_views:
            self._averaged_views[axes] = self.averaged(axes)
        return self._averaged_views[axes] if axes else self

    def _evaluate(self: AnyView, cells: Array | None, evaluate: Callable[[AnyView, Array | None], Array]) -> Array:
        """Evaluate cells, in which -1 is the average entity. Those that have it on the same axes go together."""
        if cells is None:
            self._check_size()
        if cells is None or cells.min(initial=0) == 0:
            return evaluate(self, cells)
        # A cell's pattern has a bit for each axis on which it has the average entity.
        patterns = (1 << np.arange(len(cells), dtype=np.int64)) @ (cells < 0)
        values = None
        for pattern in np.flatnonzero(np.bincount(patterns)).tolist():
            view = self.with_average(tuple(axis for axis in range(len(cells)) if pattern >> axis & 1))
            of_pattern = evaluate(view, cells[:, patterns == pattern])
            if values is None:
                values = np.empty(len(patterns), of_pattern.dtype)
            values[patterns == pattern] = of_pattern
        return np.asarray(values)

    def _check_size(self) -> None:
        layout = self.layout
        limits.check_memory(
            math.prod(layout.shape) * self.scores.dtype.itemsize,
            f'A score for every cell of "{layout.dataset}" {layout.shape}',
            in_python="Ask for some with predict_links(cells=...), or for the best with top_links().",
            dataset=layout.dataset,
            option="cells",
        )


@dataclass(frozen=True, eq=False)
class EquationView(View):
    """One equation of a factor model, with its factors."""

    equation: Equation
    factors: tuple[Any, ...]  # for each use in the equation
    posterior: tuple[Array | None, ...]  # the gamma shapes of each factor that has them
    loss: Loss
    kept: Kept

    @cached_property
    def scores(self) -> Scores:
        """The scores of the equation."""
        return ProductScores(self.whole, self.loss.response if self.loss.has_response else None)

    @cached_property
    def whole(self) -> ProductSum:
        """The equation, lowered and evaluated."""
        # One factor may have new rows in one use, and fitted ones in another. So uses are named for their arrays.
        ids = list(map(id, self.factors))
        names = [str(ids.index(array_id)) for array_id in ids]
        factors = dict(zip(names, self.factors, strict=True))
        shapes = {name: factor.shape for name, factor in factors.items()}
        sparse = [name for name, factor in factors.items() if isinstance(factor, SparseFactor)]
        lowered = lower(self.equation.renamed(names), shapes, sparse)
        operands = [self.kept.operand(operand, factors, self.factors[0].dtype) for operand in lowered.operands]
        return ProductSum(lowered.products, tuple(operands))

    @property
    def product(self) -> Product:
        """An equation of one product, in numbers."""
        return self.equation.product([factor.shape for factor in self.factors])

    def averaged(self, axes: Sequence[int]) -> "EquationView":
        """Score one entity, the average one, in place of all those of some axes."""
        factors, posterior = list(self.factors), list(self.posterior)
        averaged_indices = [self.equation.axes[axis] for axis in axes]
        for n, use in enumerate(self.equation.uses):
            for axis, index in enumerate(use.indices):
                if index not in averaged_indices:
                    continue
                if (shapes := posterior[n]) is not None:
                    posterior[n] = self.kept.average_shapes(factors[n], shapes, axis)
                factors[n] = self.kept.converted(self.kept.mean(factors[n], axis), factors[n].dtype)
        return replace(self, factors=tuple(factors), posterior=tuple(posterior))

    def deviations(self, cells: Array | None = None) -> Array:
        """Return the posterior standard deviation of Xhat, where `predict` returns its mean."""
        return self._evaluate(cells, EquationView._deviations)

    def _deviations(self, cells: Array | None) -> Array:
        terms = variance_terms(self.product, self.factors, self.posterior)
        variances = sum(ProductScores(ProductSum.of(*term)).at(cells) for term in terms)
        return np.sqrt(variances).astype(self.factors[0].dtype, copy=False)
