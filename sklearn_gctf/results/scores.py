"""A model's scores, at cells or on tiles. Ranking sees nothing else of the model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.engines.predict import Points, contract_at, predict_box, predict_cells
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.model.product import Indices

_SUMMED_CELLS = 2**20


class Scores(ABC):
    """Scores on a box, and perhaps a rising response that turns them into predictions.

    All but `respond` give scores before the response, which do not tie where probabilities would round to 1.
    """

    response: Callable[[Array], Array] | None

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The size of each axis."""

    @property
    @abstractmethod
    def dtype(self) -> np.dtype:
        """The type of the scores."""

    @property
    def takes_whole_rows(self) -> bool:
        """Whether part of a row costs as much as all of it, so that tiles should not cut rows."""
        return False

    @abstractmethod
    def take(self, rows: Sequence[Array | None]) -> "Scores":
        """Keep some entities of each axis; None keeps all."""

    @abstractmethod
    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""

    @abstractmethod
    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has no response to sum."""

    def respond(self, scores: Array) -> Array:
        """Apply the response."""
        return scores if self.response is None else self.response(scores)

    def tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return an axis for each group of points, then the axes in `keep`. Responses are summed over the rest."""
        summed = [
            axis for axis in range(len(self.shape)) if axis not in keep and not any(axis in group for group in groups)
        ]
        if self.response is None or not summed:
            return self.plain_tile(*groups, keep=keep)
        shape = [len(next(iter(group.values()), [0])) for group in groups] + [self.shape[axis] for axis in keep]
        tile, sizes = np.zeros(shape, self.dtype), tuple(self.shape[axis] for axis in summed)
        step = max(_SUMMED_CELLS // max(tile.size, 1), 1)
        for start in range(0, math.prod(sizes), step):
            points = keys.unravel(np.arange(start, min(start + step, math.prod(sizes)), dtype=np.int64), sizes)
            tile += self.response(self.tile(dict(zip(summed, points, strict=True)), *groups, keep=keep)).sum(axis=0)
        return tile


@dataclass(frozen=True, eq=False)
class ProductScores(Scores):
    """The scores of one model: a sum of products."""

    whole: ProductSum
    response: Callable[[Array], Array] | None = None

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.whole.shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the scores."""
        return np.result_type(*(operand.dtype for operand in self.whole.operands))

    def take(self, rows: Sequence[Array | None]) -> "ProductScores":
        """Keep some entities of each axis; None keeps all."""
        return replace(self, whole=self.whole.take(rows))

    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""
        return (
            self._add_products(predict_box)
            if cells is None
            else self._add_products(partial(predict_cells, cells=cells))
        )

    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has no response to sum."""
        return self._add_products(lambda *part: contract_at(*part, *groups, keep=keep))

    def _add_products(self, evaluate: Callable[..., Array]) -> Array:
        first, *others = (evaluate(*part) for part in self.whole.parts())
        return sum(others, first)


@dataclass(frozen=True, eq=False)
class Rescaled(Scores):
    """Other scores, passed through a line in place of their response."""

    inner: Scores
    slope: float
    intercept: float
    response = None

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.inner.shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the scores."""
        return self.inner.dtype

    def take(self, rows: Sequence[Array | None]) -> "Rescaled":
        """Keep some entities of each axis; None keeps all."""
        return replace(self, inner=self.inner.take(rows))

    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""
        return self.slope * self.inner.at(cells).astype(np.float64) + self.intercept

    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has no response to sum."""
        return self.slope * self.inner.plain_tile(*groups, keep=keep) + self.intercept


@dataclass(frozen=True, eq=False)
class CellScores(Scores):
    """Scores from a function of cells, which is all that a simple signal has to write.

    The function takes an array of entities for each axis. They broadcast against one another, and so does its result.
    """

    entities: tuple[Array, ...]  # those that each axis has kept
    function: Callable[[Sequence[Array]], Array]
    response: Callable[[Array], Array] | None = None
    takes_whole_rows: bool = False

    @classmethod
    def of(
        cls, shape: Shape, function: Callable[[Sequence[Array]], Array], takes_whole_rows: bool = False
    ) -> "CellScores":
        """Score a whole box."""
        return cls(keys.all_entities(shape), function, takes_whole_rows=takes_whole_rows)

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return tuple(map(len, self.entities))

    @property
    def dtype(self) -> np.dtype:
        """The type of the scores."""
        return np.dtype(np.float64)

    def take(self, rows: Sequence[Array | None]) -> "CellScores":
        """Keep some entities of each axis; None keeps all."""
        pairs = zip(self.entities, rows, strict=True)
        return replace(self, entities=tuple(entities if kept is None else entities[kept] for entities, kept in pairs))

    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""
        if cells is None:
            return self.plain_tile(keep=tuple(range(len(self.entities))))
        return self.plain_tile(dict(enumerate(cells)))

    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has every axis, among its groups of points or in `keep`."""
        # Each group, and each kept axis, is one dimension of the tile.
        dimensions = [{axis: self.entities[axis][points] for axis, points in group.items()} for group in groups]
        dimensions += [{axis: self.entities[axis]} for axis in keep]
        by_axis: dict[int, Array] = {}
        for position, dimension in enumerate(dimensions):
            others = [other for other in range(len(dimensions)) if other != position]
            by_axis |= {axis: np.expand_dims(entities, others) for axis, entities in dimension.items()}
        entities = [by_axis[axis] for axis in range(len(self.entities))]
        return np.broadcast_to(self.function(entities), np.broadcast_shapes(*(array.shape for array in entities)))
