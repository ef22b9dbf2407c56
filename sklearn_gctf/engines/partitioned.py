"""Sums over pieces that stay on Dask's workers, each with a local engine of its own.

An operand goes out once, when it has changed. Each piece answers with the Deltas of the rows that it touches,
and these are added through a tree. Closed forms need no cell, so they are computed on the driver.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox, select
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.engines.base import GRADIENT, Derivatives, Engine, Job, Latest, Operands, Request, Sums
from sklearn_gctf.engines.choice import spanned_part
from sklearn_gctf.engines.closed_form import CLOSED_FORMS
from sklearn_gctf.engines.combined import Embedded, LinksAndZeros, Total
from sklearn_gctf.engines.local import build_local
from sklearn_gctf.engines.predict import links_at_zero
from sklearn_gctf.engines.product_sum import ProductSum, put_rows
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.product import Indices


def build_partitioned(whole: ProductSum, box: PartitionedBox, job: Job) -> Engine:
    """Return the engine for a distributed dataset."""
    # A closed form serves only one product on a complete, unweighted box.
    is_plain = len(whole.products) == 1 and job.link_weight == 1 and not box.is_weighted
    form = job.loss.closed_form if is_plain and box.summary.n_observed == box.summary.n_spanned else None
    only_links = form is not None and isinstance(job.loss, Beta)
    work = _Work(whole.take(box.places), box.places, box.dtype, replace(job, n_threads=1), only_links)
    engine: Engine = _Remote(work, box)
    if any(places is not None for places in box.places):
        engine = Embedded(engine, whole, box.places)
    if form is None:
        return engine
    rows, spanned = spanned_part(whole.products[0], box.summary)
    zeros = Embedded(CLOSED_FORMS[form](spanned), whole, rows)
    return LinksAndZeros(engine, zeros, job.loss.p, box.dtype) if only_links else _WithGram(engine, zeros)


class _WithGram(Engine):
    """Derivatives from the pieces of a complete box, and its Gram matrices from the driver, as a local fit has them."""

    def __init__(self, engine: Engine, zeros: Engine) -> None:
        self._engine, self._zeros = engine, zeros

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        return self._engine.derivatives(operands, positions, order)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix of the box."""
        return self._zeros.gram(operands, position)


def hide_links_at_zero(whole: ProductSum, box: PartitionedBox) -> PartitionedBox:
    """Make the links at which Xhat is zero missing."""
    return box.mapped(_hide_links_at_zero, whole.take(box.places))


def _hide_links_at_zero(piece: Piece, whole: ProductSum) -> Piece:
    lost = links_at_zero(whole.take(piece.rows), piece.box)
    return replace(piece, box=piece.box.hide(lost)) if lost.size else piece


@dataclass(frozen=True, eq=False)
class _Work:
    """What every piece needs to build its engine."""

    whole: ProductSum
    places: tuple[Array | None, ...]
    dtype: np.dtype
    job: Job
    only_links: bool  # the driver adds the zeros


@dataclass(frozen=True, eq=False)
class _Partial:
    """Sums for some rows of an operand. `rows` has, for each of its axes, sorted positions, or None for all."""

    rows: tuple[Array | None, ...]
    sums: Sums

    def __sizeof__(self) -> int:
        return sum(np.asarray(array).nbytes for array in (*self.rows, *self.sums))


class _Remote(Engine):
    """The driver's side."""

    def __init__(self, work: _Work, box: PartitionedBox) -> None:
        self._sent = [(Latest(), Latest()) for _ in work.whole.operands]
        self._rounds, shared = cluster.Rounds(), cluster.constant(work)
        self._parts = cluster.keep([cluster.task(_Part, piece, shared) for piece in box.pieces], box.n_stored)

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        return _in_full(self._round(_Part.sums, _add, request, operands, request.slot), operands[request.position])

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures, all in one round trip."""
        totals = self._round(_Part.derivatives, _add_each, cluster.constant((positions, order)), operands)
        in_full = [_in_full(total, operands[n]) for total, n in zip(totals, positions, strict=True)]
        # A derivative travels in the place of a denominator.
        return Derivatives([sums.denominator for sums in in_full], in_full[0].loss)

    def _round(self, method: Callable, merge: Callable, request: Any, operands: Operands, slot: int = 0) -> Any:
        sent = [self._sent[n][slot](cluster.Shared, operand) for n, operand in enumerate(operands)]
        tasks = [cluster.task(method, part, request, *(operand.handle for operand in sent)) for part in self._parts]
        return self._rounds.reduce(merge, tasks, sent)


def _in_full(total: _Partial, operand: Array) -> Sums:
    """Spread partial sums over all the rows of an operand."""
    all_rows = [
        None if rows is None else np.arange(n, dtype=np.int64)
        for rows, n in zip(total.rows, operand.shape, strict=True)
    ]
    return _spread([total], all_rows)


class _Part:
    """A worker's side: the engine of one piece, on the entities that it touches."""

    def __init__(self, piece: Piece, work: _Work) -> None:
        box: LocalBox = piece.box.nonzeros if work.only_links and isinstance(piece.box, SparseBox) else piece.box
        kept = [np.flatnonzero(flags) for flags in box.summary.touched]
        self._layout, self._size = work.whole.layout, 2 * piece.__sizeof__()
        self._entities = [rows[positions] for rows, positions in zip(piece.rows, kept, strict=True)]
        some = [rows if len(rows) < size else None for rows, size in zip(self._entities, work.whole.shape, strict=True)]
        self._rows = work.whole.selections(some)
        self._taken = [(Latest(), Latest()) for _ in self._rows]
        self._engine: Engine = Total([])
        if box.summary.n_observed:
            small = work.whole.take(some)
            weights = None if piece.weights is None else select(piece.weights, kept).to_list()
            placed = [rows if at is None else at[rows] for rows, at in zip(self._entities, work.places, strict=True)]
            self._engine = build_local(small, select(box, kept).with_values(work.dtype), weights, work.job, placed)
            self._sort_cells(small, work)

    def _sort_cells(self, small: ProductSum, work: _Work) -> None:
        """Use the engine once. It sorts its cells then, which must happen before a part is moved or put on disk."""
        ones = [
            np.ones(product.shape_of(indices)) if fixed is None else fixed
            for (product, indices), fixed in zip(small.layout, small.operands, strict=True)
        ]
        positions = tuple(n for n, fixed in enumerate(small.operands) if fixed is None)
        with serial_blas(), np.errstate(all="ignore"):
            if not isinstance(work.job.loss, Beta):
                self._engine.derivatives(ones, positions, GRADIENT)
                return
            for position in positions:
                self._engine.sums(ones, Request(position, denominator=not work.only_links))

    def sums(self, request: Request, *operands: Array) -> _Partial:
        parts = self._parts(operands, request.slot)
        with serial_blas(), np.errstate(all="ignore"):
            return self._partial(self._engine.sums(parts, request), request.position, parts)

    def derivatives(self, request: tuple[Indices, int], *operands: Array) -> list[_Partial]:
        parts = self._parts(operands)
        with serial_blas(), np.errstate(all="ignore"):
            arrays, loss = self._engine.derivatives(parts, *request)
        return [self._partial(Sums(0.0, array, loss), n, parts) for n, array in zip(request[0], arrays, strict=True)]

    def _parts(self, operands: Operands, slot: int = 0) -> list[Array]:
        return [self._taken[n][slot](self._rows[n].take, operand) for n, operand in enumerate(operands)]

    def _partial(self, sums: Sums, position: int, parts: Operands) -> _Partial:
        """Label sums with their rows. Each Delta gets the operand's full shape, so that pieces can be added."""
        product, indices = self._layout[position]
        numerator, denominator = (
            np.ascontiguousarray(np.broadcast_to(delta, parts[position].shape)) if np.ndim(delta) else delta
            for delta in (sums.numerator, sums.denominator)
        )
        rows = tuple(self._entities[index] if index < product.ndim else None for index in indices)
        return _Partial(rows, Sums(numerator, denominator, sums.loss))

    def __sizeof__(self) -> int:
        return self._size


def _add_each(*lists: list[_Partial]) -> list[_Partial]:
    return [_add(*partials) for partials in zip(*lists, strict=True)]


def _add(*partials: _Partial) -> _Partial:
    by_axis = zip(*(partial.rows for partial in partials), strict=True)
    rows = [None if lists[0] is None else functools.reduce(_union, lists) for lists in by_axis]
    return _Partial(tuple(rows), _spread(list(partials), rows))


def _union(a: Array, b: Array) -> Array:
    flags = np.zeros(max(a.max(initial=-1), b.max(initial=-1)) + 1, bool)
    flags[a] = flags[b] = True
    return np.flatnonzero(flags).astype(np.int32)


def _spread(partials: list[_Partial], rows: list[Array | None]) -> Sums:
    """Add up partial sums on some rows, which include theirs."""
    deltas: list[Array | float] = [0.0, 0.0]  # the numerator and the denominator; one that nobody asked for stays 0
    for partial in partials:
        for n, delta in enumerate(partial.sums[:2]):
            for axis, (held, wanted) in enumerate(zip(partial.rows, rows, strict=True)):
                if np.ndim(delta) and held is not None and wanted is not None and len(held) < len(wanted):
                    delta = put_rows(delta, axis, np.searchsorted(wanted, held), len(wanted))
            deltas[n] = deltas[n] + delta if np.ndim(deltas[n]) else delta
    return Sums(deltas[0], deltas[1], sum(partial.sums.loss for partial in partials))
