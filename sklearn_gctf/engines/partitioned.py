"""Sums over pieces that stay on Dask's workers, each with a local engine of its own.

An operand goes out once, when it has changed. Each piece answers with the Deltas of the rows that it touches,
and these are added through a tree. Closed forms need no cell, so they are computed on the driver.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox, select
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.engines.base import Engine, Latest, Operands, Request, Sums
from sklearn_gctf.engines.choice import Job, build_local, spanned_part
from sklearn_gctf.engines.closed_form import CLOSED_FORMS
from sklearn_gctf.engines.combined import Embedded, LinksAndZeros, Rows, put_rows, take_rows
from sklearn_gctf.engines.predict import links_at_zero
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.model.product import Product


def build_partitioned(product: Product, box: PartitionedBox, job: Job) -> Engine:
    """Return the engine for a distributed dataset."""
    only_links = job.p in CLOSED_FORMS and box.summary.n_observed == box.summary.n_spanned
    engine: Engine = _Remote(product.resized(box.own_shape), box, replace(job, n_threads=1), only_links)
    if any(places is not None for places in box.places):
        engine = Embedded(engine, product, box.places)
    if not only_links:
        return engine
    rows, spanned = spanned_part(product, box.summary)
    return LinksAndZeros(engine, Embedded(CLOSED_FORMS[job.p](spanned), product, rows), job.p, box.dtype)


def hide_links_at_zero(product: Product, operands: Operands, box: PartitionedBox) -> PartitionedBox:
    """Make the links at which Xhat is zero missing."""
    return box.mapped(_hide_links_at_zero, take_rows(product, operands, box.places))


def _hide_links_at_zero(piece: Piece, model: tuple[Product, Operands]) -> Piece:
    lost = links_at_zero(*take_rows(*model, piece.rows), piece.box)
    return replace(piece, box=piece.box.hide(lost)) if lost.size else piece


@dataclass(frozen=True, eq=False)
class _Partial:
    """Sums for some rows of an operand. `rows` has, for each of its axes, sorted positions, or None for all."""

    rows: tuple[Array | None, ...]
    sums: Sums

    def __sizeof__(self) -> int:
        return sum(np.asarray(array).nbytes for array in (*self.rows, *self.sums))


class _Remote(Engine):
    """The driver's side."""

    def __init__(self, product: Product, box: PartitionedBox, job: Job, only_links: bool) -> None:
        self._sent = [(Latest(), Latest()) for _ in product.operands]
        self._rounds = cluster.Rounds()
        settings = cluster.constant((product, box.dtype, job, only_links))
        self._parts = cluster.keep([cluster.task(_Part, piece, settings) for piece in box.pieces], box.n_stored)

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        sent = [self._sent[n][request.slot](cluster.Shared, operand) for n, operand in enumerate(operands)]
        tasks = [cluster.task(_Part.sums, part, request, *(z.handle for z in sent)) for part in self._parts]
        total = self._rounds.reduce(_add, tasks, sent)
        shape = operands[request.position].shape
        return _spread(
            [total], [None if rows is None else np.arange(n) for rows, n in zip(total.rows, shape, strict=True)]
        )


class _Part:
    """A worker's side: the engine of one piece, on the entities that it touches."""

    def __init__(self, piece: Piece, settings: tuple[Product, np.dtype, Job, bool]) -> None:
        product, dtype, job, only_links = settings
        box: LocalBox = piece.box.nonzeros if only_links and isinstance(piece.box, SparseBox) else piece.box
        kept = [np.flatnonzero(flags) for flags in box.summary.touched]
        self._product, self._size = product, 2 * piece.__sizeof__()
        self._entities = [rows[positions] for rows, positions in zip(piece.rows, kept, strict=True)]
        some = [rows if len(rows) < size else None for rows, size in zip(self._entities, product.sizes, strict=False)]
        self._rows = [Rows(product, own, some) for own in product.operands]
        self._taken = [(Latest(), Latest()) for _ in self._rows]
        self._engine = None
        if box.summary.n_observed:
            box = select(box, kept).with_values(dtype)
            small = product.resized(box.shape)
            self._engine = build_local(small, box, job)
            # Engines sort their cells on first use. That must happen before a part is moved or put on disk.
            ones = [np.ones(small.shape_of(own)) for own in small.operands]
            with serial_blas():
                for position in range(len(ones)):
                    self._engine.sums(ones, Request(position, denominator=not only_links))

    def sums(self, request: Request, *operands: Array) -> _Partial:
        product, sums = self._product, Sums()
        if self._engine is not None:
            parts = [self._taken[n][request.slot](self._rows[n].take, z) for n, z in enumerate(operands)]
            with serial_blas(), np.errstate(all="ignore"):
                sums = self._engine.sums(parts, request)
            shape = parts[request.position].shape
            deltas = (np.ascontiguousarray(np.broadcast_to(d, shape)) if np.ndim(d) else d for d in sums[:2])
            sums = Sums(next(deltas), next(deltas), sums.loss)
        own = product.operands[request.position]
        return _Partial(tuple(self._entities[index] if index < product.ndim else None for index in own), sums)

    def __sizeof__(self) -> int:
        return self._size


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
    deltas: list[Array | float] = [0.0, 0.0]
    for partial in partials:
        for n, delta in enumerate(partial.sums[:2]):
            for axis, (own, wanted) in enumerate(zip(partial.rows, rows, strict=True)):
                if np.ndim(delta) and own is not None and wanted is not None and len(own) < len(wanted):
                    delta = put_rows(delta, axis, np.searchsorted(wanted, own), len(wanted))
            deltas[n] = deltas[n] + delta if np.ndim(deltas[n]) else delta
    return Sums(deltas[0], deltas[1], sum(partial.sums.loss for partial in partials))
