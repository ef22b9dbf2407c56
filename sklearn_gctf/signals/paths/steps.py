"""The steps of a path, and products of a block of rows with them."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.signals.paths.multiplying import times_sparse

REAL = np.float32

_DENSE = 0.1  # with this share of non-zeros, a block is multiplied sooner as an array
_N_PROBES = 32


class OfLinks(NamedTuple):
    """How a matrix is built from some links."""

    axes: tuple[int, ...]  # on which it finds the entity of a row
    may_stay: bool = False  # each entity has a step to itself too


@dataclass(frozen=True, eq=False)
class Matrix(PicklesFields):
    """An array or a CSR array, which many paths may share."""

    rows: Any
    is_symmetric: bool = False
    of_links: "OfLinks | None" = None  # if it only repeats the target's known links, which a file holds once

    @classmethod
    def of(cls, rows: Any, is_symmetric: bool = False) -> "Matrix":
        """Convert any array or sparse array."""
        if not scipy.sparse.issparse(rows):
            return cls(np.ascontiguousarray(rows, REAL), is_symmetric)
        rows = scipy.sparse.csr_array(rows, dtype=REAL)
        rows.sum_duplicates()
        if max(rows.nnz, *rows.shape) < 2**31:  # SciPy would copy the indices of one side of each product otherwise
            rows.indices, rows.indptr = scipy.sparse.safely_cast_index_arrays(rows, np.int32)
        return cls(rows, is_symmetric)

    @classmethod
    def of_cells(cls, cells: Array, values: Array, shape: tuple[int, ...], axes: Sequence[int]) -> "Matrix":
        """Return the step along some cells of a matrix, from the entities of one of its axes or of either."""
        by_axis = [
            scipy.sparse.csr_array((values, (cells[axis], cells[1 - axis])), (shape[axis], shape[1 - axis]), REAL)
            for axis in axes
        ]
        return cls.of(by_axis[0]) if len(axes) == 1 else cls.of(by_axis[0].maximum(by_axis[1]), is_symmetric=True)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.rows.shape

    @property
    def is_sparse(self) -> bool:
        """Whether it lists its non-zeros."""
        return scipy.sparse.issparse(self.rows)

    @property
    def T(self) -> "Matrix":
        """The same step, walked backwards."""
        return self if self.is_symmetric else self._transposed

    @cached_property
    def _transposed(self) -> "Matrix":
        if not self.is_sparse:
            return Matrix(self.rows.T)
        return replace(Matrix.of(self.rows.T), of_links=self.of_links and OfLinks((1 - self.of_links.axes[0],)))

    @cached_property
    def with_stays(self) -> "Matrix":
        """A symmetric step, with the choice to stay."""
        rows = self.rows + scipy.sparse.eye_array(self.shape[0], dtype=REAL)
        return replace(Matrix.of(rows, True), of_links=self.of_links and self.of_links._replace(may_stay=True))

    @cached_property
    def degrees(self) -> Array:
        """The sum of each row."""
        return np.ravel(self.rows.sum(axis=1)).astype(np.float64)

    @cached_property
    def lengths(self) -> Array:
        """The entries that are held in each row."""
        return np.diff(self.rows.indptr) if self.is_sparse else np.full(self.shape[0], self.shape[1], np.int64)

    def take(self, rows: Array, weights: Array) -> Any:
        """Return some rows, each times a weight. SciPy's indexing would be most of one user's request."""
        if not self.is_sparse:
            return self.rows[rows] * weights[:, None]
        lengths = self.lengths[rows]
        entries = keys.runs(self.rows.indptr[rows], lengths)
        starts = np.append(0, lengths.cumsum()).astype(self.rows.indptr.dtype)
        parts = self.rows.data[entries] * weights.repeat(lengths), self.rows.indices[entries], starts
        return scipy.sparse.csr_array(parts, (len(rows), self.shape[1]))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        if self.of_links is not None:
            return {"of_links": self.of_links}
        rows = self.rows
        parts = (rows.shape, rows.indptr, rows.indices, rows.data) if self.is_sparse else rows
        return {"rows": parts, "is_symmetric": self.is_symmetric}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Matrix":
        """Put it together, once for all the paths that share it."""
        if "of_links" in record:
            return _from_links(OfLinks(*record["of_links"]), schema)
        rows = record["rows"]
        values = rows[-1] if isinstance(rows, tuple) else rows
        key = cls, id(values)
        matrix = schema.built_from_links.get(key)
        if matrix is None:
            require(values.dtype == REAL and np.isfinite(values).all(), "the paths")
            if isinstance(rows, tuple):
                shape, starts, columns, _ = rows
                rows = scipy.sparse.csr_array((values, columns, starts), shape)
                rows.check_format()
            require(rows.ndim == 2 and (rows.shape[0] == rows.shape[1] or not record["is_symmetric"]), "the paths")
            matrix = schema.built_from_links[key] = cls(rows, bool(record["is_symmetric"]))
        return matrix


def _from_links(of_links: OfLinks, schema: Schema) -> Matrix:
    matrix = schema.built_from_links.get(of_links)
    if matrix is None:
        assert schema.links is not None
        shape = schema.layout().shape
        require(len(shape) == 2 and of_links.axes in ((0,), (1,), (0, 1)), "the paths")
        cells = listed_links(schema.links, shape)
        matrix = replace(
            Matrix.of_cells(cells, np.ones(cells.shape[1], REAL), shape, of_links.axes), of_links=OfLinks(of_links.axes)
        )
        matrix = schema.built_from_links[of_links] = matrix.with_stays if of_links.may_stay else matrix
    return matrix


Step: TypeAlias = Matrix | Array
"""A matrix, or a weight for each of the entities that a walk has reached. A weight of 0 ends the walk there."""


def backwards(steps: Sequence[Step]) -> list[Step]:
    """Return the steps of the same walk from its other end."""
    return [step.T if isinstance(step, Matrix) else step for step in reversed(steps)]


def walk(block: Any, steps: Sequence[Step]) -> Any:
    """Multiply some rows by each step in turn. They stay sparse while they are mostly zeros."""
    for place, step in enumerate(steps):
        if not scipy.sparse.issparse(block):
            return _walk_array(block, steps[place:])
        if isinstance(step, Matrix):
            block = block @ step.rows if _stays_sparse(block, step) else times(block, step)
        else:
            weighted = block.data * step[block.indices]
            block = scipy.sparse.csr_array((weighted, block.indices.copy(), block.indptr.copy()), block.shape)
            block.eliminate_zeros()
    return block


def _walk_array(block: Array, steps: Sequence[Step]) -> Array:
    for is_array, run in itertools.groupby(steps, lambda step: isinstance(step, Matrix) and not step.is_sparse):
        factors = [step.rows if isinstance(step, Matrix) else step for step in run]
        block = functools.reduce(np.matmul, factors, block) if is_array else times_sparse(block, factors)
    return block


def _stays_sparse(block: Any, step: Matrix) -> bool:
    if not (scipy.sparse.issparse(block) and step.is_sparse):
        return False
    return bool(step.lengths[block.indices].sum(dtype=np.int64) < _DENSE * block.shape[0] * step.shape[1])


def times(block: Any, step: Matrix) -> Array:
    """Multiply some rows by a step, and write out the zeros."""
    if scipy.sparse.issparse(block) and block.nnz > _DENSE * block.shape[0] * block.shape[1]:
        block = block.toarray()
    return times_sparse(block, [step.rows]) if step.is_sparse else block @ step.rows


def as_array(block: Any) -> Array:
    """Return a block with its zeros written out."""
    return block.toarray() if scipy.sparse.issparse(block) else block


def work_a_row(start: Matrix, steps: Sequence[Step], most: float = np.inf) -> float:
    """Count the products that a walk from one row takes, as a mean over a few. It stops once they pass `most`."""
    # The middle of each span, since ids often begin or end with the hubs.
    probes = np.unique((2 * np.arange(_N_PROBES, dtype=np.int64) + 1) * start.shape[0] // (2 * _N_PROBES))
    block, work = start.rows[probes], float(start.lengths[probes].mean())
    for step in steps:
        if isinstance(step, Matrix):
            work += float(np.mean((block != 0) @ step.lengths))
        if work > most:
            break
        block = walk(block, [step])
    return work


def inverse_powers(degrees: Array, power: float) -> Array:
    """Return the weights that discount entities by their degrees; 0 for one that has no link."""
    return np.power(degrees, -power, out=np.zeros(len(degrees)), where=degrees > 0).astype(REAL)


def scaled_rows(block: Any, weights: Array) -> Any:
    """Multiply each row by a weight."""
    if not scipy.sparse.issparse(block):
        return block * weights[:, None]
    weighted = block.data * weights.repeat(np.diff(block.indptr))
    return scipy.sparse.csr_array((weighted, block.indices, block.indptr), block.shape)


def strongest(block: Any, n_kept: int) -> Any:
    """Keep the largest few entries of each row, less those that tie with the first one left out."""
    if not scipy.sparse.issparse(block) and block.shape[1] > n_kept and block.min(initial=0) == 0:
        # Many equal entries make NumPy's partition several times slower, so the zeros are told apart.
        distinct = block - (block == 0) * np.arange(block.shape[1], dtype=block.dtype)
        distinct.partition(-n_kept - 1, axis=1)
        places = np.flatnonzero(block > distinct[:, -n_kept - 1, None].clip(0))
        starts = np.searchsorted(places, np.arange(len(block) + 1, dtype=np.int64) * block.shape[1])
        return scipy.sparse.csr_array((block.take(places), places % block.shape[1], starts), block.shape)
    block = scipy.sparse.csr_array(block, copy=True)
    for row in np.flatnonzero(np.diff(block.indptr) > n_kept).tolist():
        entries = block.data[block.indptr[row] : block.indptr[row + 1]]
        entries[entries <= np.partition(entries, -n_kept - 1)[-n_kept - 1]] = 0
    block.eliminate_zeros()
    return block


def steps_to_record(steps: Sequence[Step]) -> list[Any]:
    """Take some steps apart."""
    return [step.to_record() if isinstance(step, Matrix) else step for step in steps]


def steps_from_record(record: Sequence[Any], schema: Schema) -> tuple[Step, ...]:
    """Put them together."""
    steps = tuple(Matrix.from_record(step, schema) if isinstance(step, dict) else step for step in record)
    weights = [step for step in steps if not isinstance(step, Matrix)]
    require(all(step.dtype == REAL and step.ndim == 1 and np.isfinite(step).all() for step in weights), "the paths")
    return steps


def width_after(width: int, steps: Sequence[Step]) -> int:
    """Return the width of a block after some steps from a file, which must fit one another."""
    for step in steps:
        require(step.shape[0] == width, "the paths")
        width = step.shape[-1]
    return width
