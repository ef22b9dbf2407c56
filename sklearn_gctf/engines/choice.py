"""Choose a dataset's engine by cost, whatever container it came in."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, SparseBox, Summary, hide_slices, select, slice_counts
from sklearn_gctf.engines.base import Engine
from sklearn_gctf.engines.closed_form import CLOSED_FORMS
from sklearn_gctf.engines.combined import Embedded, LinksAndZeros, Rescaled, Total
from sklearn_gctf.engines.dense import DenseEngine, unfolding
from sklearn_gctf.engines.sparse import ListEngine
from sklearn_gctf.model.product import Product

_THIN = 0.9  # of a slice hidden: "all cells less the hidden ones" would lose more than a digit
_EXTREME = 128  # from 2 ** this, or its inverse, the powers of Xhat may leave the range of float64


@dataclass(frozen=True)
class Job:
    """What an engine is built for. The dataset's name is for messages."""

    name: str
    p: float
    n_threads: int


def build_local(product: Product, box: LocalBox, job: Job) -> Engine:
    """Return the engine for a dataset. It computes in the dtype of the box, and answers in float64."""
    exponent = math.frexp(box.summary.unit)[1]
    if box.dtype == np.float64 and abs(exponent) < _EXTREME:
        return build_part(product, box, job)
    exponent = exponent if abs(exponent) > 8 else 0  # data of ordinary size needs no scaled copy
    engine = build_part(product, box.with_values(box.dtype, 2.0**-exponent), job)
    return Rescaled(engine, len(product.operands), exponent, job.p, box.dtype)


def build_part(product: Product, box: LocalBox, job: Job) -> Engine:
    """Return the engine for some cells, in their own dtype."""
    summary = box.summary
    if summary.n_observed == 0:
        return Total([])
    rows, shrunk = spanned_part(product, summary)
    route = choose_route(shrunk, summary, job.p)
    if route == "list" and isinstance(box, ListBox):
        return _over_list(product, box, job)
    engine = ROUTES[route](shrunk, select(box, rows), job)
    return engine if shrunk == product else Embedded(engine, product, rows)


def spanned_part(product: Product, summary: Summary) -> tuple[list[Array | None], Product]:
    """Return the entities of each axis that are not wholly missing (None for all), and the product on those."""
    rows = [None if flags.all() else np.flatnonzero(flags) for flags in summary.touched]
    return rows, product.resized(tuple(int(flags.sum()) for flags in summary.touched))


def choose_route(product: Product, summary: Summary, p: float) -> str:
    """Name the cheapest way through a box without missing slices. Costs are in visits to a listed cell."""
    n_cells = summary.n_spanned
    n_hidden, can_unfold = n_cells - summary.n_observed, unfolding(product) is not None
    costs: dict[str, float] = {"list": summary.n_observed + 0.5}  # a tie goes to the closed forms
    if p < 2 and (p in CLOSED_FORMS or can_unfold):
        costs["sparse"] = summary.n_links + n_hidden + (0 if p in CLOSED_FORMS else 0.7 * n_cells)
    if can_unfold:
        costs["dense"] = n_cells * (0.8 if p not in CLOSED_FORMS else 0.5 if n_hidden else 0.35 if p else 0.15)
    return min(costs, key=costs.__getitem__)


def _over_list(product: Product, box: LocalBox, job: Job) -> Engine:
    check_visits(product, box.summary.n_observed, limits.MAX_BYTES // (8 * product.ndim + 32), job)
    listed = box.to_list()
    engine = ListEngine(product, listed, job.p, job.n_threads)
    if job.p == 1 and 2 * listed.summary.n_links < len(listed.values):
        # At p = 1 a zero needs no Xhat: it only counts towards the denominator.
        return LinksAndZeros(_listed(product, listed.keep(listed.values > 0), job), engine, job.p, box.dtype)
    return engine


def _over_sparse(product: Product, box: LocalBox, job: Job) -> Engine:
    sparse = box.to_sparse()
    thin = _thin_slices(sparse)
    if thin is not None:
        axis, flags = thin
        return Total([build_part(product, hide_slices(sparse, axis, hide), job) for hide in (flags, ~flags)])
    hidden = None
    if sparse.hidden.size:
        cells = ListBox(sparse.shape, sparse.hidden, np.zeros(sparse.hidden.shape[1], box.dtype))
        hidden = _listed(product, cells, job)
    return LinksAndZeros(
        _listed(product, sparse.nonzeros, job), whole_box(product, box.dtype, job), job.p, box.dtype, hidden
    )


def _over_dense(product: Product, box: LocalBox, job: Job) -> Engine:
    values = box.to_dense().values
    is_full = box.summary.n_observed == values.size
    engine = DenseEngine(product, values, box.dtype, job.p, job.n_threads, is_full)
    if is_full and job.p in CLOSED_FORMS:
        return LinksAndZeros(engine, CLOSED_FORMS[job.p](product), job.p, box.dtype, direct=engine)
    return engine


ROUTES: dict[str, Callable[[Product, LocalBox, Job], Engine]] = {
    "list": _over_list,
    "sparse": _over_sparse,
    "dense": _over_dense,
}


def whole_box(product: Product, dtype: np.dtype, job: Job) -> Engine:
    """Return the engine for denominators over every cell of a box."""
    if job.p in CLOSED_FORMS:
        return CLOSED_FORMS[job.p](product)
    most = limits.MAX_CELLS_A_SWEEP if unfolding(product) else 0
    check_visits(product, math.prod(product.shape_of(product.axes)), most, job)
    return DenseEngine(product, None, dtype, job.p, job.n_threads, is_full=True)


def check_visits(product: Product, n_cells: int, most: int, job: Job) -> None:
    """Refuse a loss that needs too many of the unlisted zeros."""
    if n_cells > most and job.p not in CLOSED_FORMS:
        raise ValueError(
            f'At p={job.p:g}, every sweep would visit all {n_cells:,} observed cells of "{job.name}", zeros '
            f"included; the limit for this model is {most:,}. Use p=0 or p=1, which need only the non-zeros, "
            'or treat unlisted cells as missing: the mask "stored", or Table(unlisted="missing").'
        )


def _listed(product: Product, box: ListBox, job: Job) -> Engine:
    return ListEngine(product, box, job.p, job.n_threads) if len(box.values) else Total([])


def _thin_slices(box: SparseBox) -> tuple[int, Array] | None:
    """Find an axis of which some slices, but not all, are almost wholly hidden."""
    n_cells = math.prod(box.shape)
    for axis, counts in enumerate(slice_counts(box.shape, box.hidden) if box.hidden.size else ()):
        flags = counts > _THIN * (n_cells / box.shape[axis])
        if flags.any() and not flags.all():
            return axis, flags
    return None
