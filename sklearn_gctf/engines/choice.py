"""Choose the engine of one product on unweighted cells by cost, whatever container they came in."""

import math
from collections.abc import Callable

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, SparseBox, Summary, hide_slices, select, slice_counts
from sklearn_gctf.engines.base import Engine, Job
from sklearn_gctf.engines.cellwise import Cellwise
from sklearn_gctf.engines.closed_form import CLOSED_FORMS
from sklearn_gctf.engines.combined import Embedded, LinksAndZeros, Total
from sklearn_gctf.engines.dense import DenseEngine, unfolding
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.engines.sparse import ListEngine
from sklearn_gctf.errors import InputError
from sklearn_gctf.jit.cache import lacks_compiler
from sklearn_gctf.losses import Beta, Loss
from sklearn_gctf.model.product import Product

_THIN = 0.9  # of a slice hidden: "all cells less the hidden ones" would lose more than a digit
# Without a compiler a listed cell takes this many times as long, while NumPy still does a dense box.
_SLOWER_IN_PYTHON, _MOST_WRITTEN_OUT = 300, 2**25


def build_part(product: Product, box: LocalBox, job: Job) -> Engine:
    """Return the engine for some cells, in their own dtype."""
    summary = box.summary
    if summary.n_observed == 0:
        return Total([])
    rows, shrunk = spanned_part(product, summary)
    route = choose_route(shrunk, summary, job.loss)
    if route == "list" and isinstance(box, ListBox):
        return _over_list(product, box, job)
    engine = ROUTES[route](shrunk, select(box, rows), job)
    return engine if shrunk == product else Embedded(engine, ProductSum.of(product), rows)


def spanned_part(product: Product, summary: Summary) -> tuple[list[Array | None], Product]:
    """Return the entities of each axis that are not wholly missing (None for all), and the product on those."""
    rows = [None if flags.all() else np.flatnonzero(flags) for flags in summary.touched]
    return rows, product.resized(tuple(int(flags.sum()) for flags in summary.touched))


def choose_route(product: Product, summary: Summary, loss: Loss) -> str:
    """Name the cheapest way through a box without missing slices. Costs are in visits to a listed cell."""
    n_cells = summary.n_spanned
    n_hidden = n_cells - summary.n_observed
    is_closed, can_unfold = loss.closed_form is not None, unfolding(product) is not None

    # The cost of a zero on a tile, and of calling a second engine for the links.
    if is_closed:
        on_tiles, overhead = 0.0, 0
    elif isinstance(loss, Beta):
        on_tiles, overhead = 0.7, 0
    else:
        on_tiles, overhead = 0.2, 30_000

    costs: dict[str, float] = {"list": summary.n_observed + 0.5}  # a tie goes to the closed forms
    if loss.p < 2 and (is_closed or can_unfold):
        costs["sparse"] = summary.n_links + n_hidden + on_tiles * n_cells + overhead
    if can_unfold:
        costs["dense"] = n_cells * _cost_of_dense_cell(loss, on_tiles, has_gaps=n_hidden > 0)
        if lacks_compiler() and n_cells <= _MOST_WRITTEN_OUT:
            costs["dense"] /= _SLOWER_IN_PYTHON
    return min(costs, key=costs.__getitem__)


def _cost_of_dense_cell(loss: Loss, on_tiles: float, has_gaps: bool) -> float:
    if loss.closed_form is None:
        return on_tiles + 0.1
    if has_gaps:
        return 0.5
    return 0.35 if loss.p else 0.15  # at p = 0 the numerator is one product with the data


def _over_list(product: Product, box: LocalBox, job: Job) -> Engine:
    bytes_a_cell = 8 * product.ndim + 32
    check_visits(box.summary.n_observed, limits.MAX_BYTES // bytes_a_cell, job)
    listed = box.to_list()
    if not isinstance(job.loss, Beta):
        return Cellwise(ProductSum.of(product), listed, None, job)
    engine = _build_list_engine(product, listed, job)
    if job.loss.p == 1 and 2 * listed.summary.n_links < len(listed.values):
        # At p = 1 a zero needs no Xhat: it only counts towards the denominator.
        return LinksAndZeros(_build_list_engine(product, listed.keep(listed.values > 0), job), engine, 1, box.dtype)
    return engine


def _over_sparse(product: Product, box: LocalBox, job: Job) -> Engine:
    sparse = box.to_sparse()
    thin = thin_slices(sparse)
    if thin is not None:
        # The thin slices and the others each take their own cheapest route.
        axis, flags = thin
        return Total([build_part(product, hide_slices(sparse, axis, hide), job) for hide in (flags, ~flags)])

    zeros = _box_of_zeros(product, box.dtype, job)
    hidden = ListBox(sparse.shape, sparse.hidden, np.zeros(sparse.hidden.shape[1], box.dtype))
    if isinstance(job.loss, Beta) or (job.loss.closed_form and not hidden.values.size):
        to_subtract = _build_list_engine(product, hidden, job) if hidden.values.size else None
        return LinksAndZeros(
            _build_list_engine(product, sparse.nonzeros, job), zeros, job.loss.p, box.dtype, to_subtract
        )

    # Count every cell as a zero, then correct those that are not: a link has weight 1, and a hidden cell 0.
    cells = np.hstack([sparse.nonzeros.cells, hidden.cells])
    cells, values = keys.in_order(box.shape, cells, np.append(sparse.values, hidden.values))
    exceptions = ListBox(box.shape, cells, values)
    return Total([zeros, Cellwise(ProductSum.of(product), exceptions, values != 0, job, as_correction=True)])


def _over_dense(product: Product, box: LocalBox, job: Job) -> Engine:
    values = box.to_dense().values
    is_full = box.summary.n_observed == values.size
    if not is_full or not job.loss.closed_form:
        return DenseEngine(product, values, box.dtype, job.loss, job.n_threads, is_full)
    # Tiles give the numerators, and a closed form the denominators.
    engine = DenseEngine(product, values, box.dtype, Beta(job.loss.p), job.n_threads, is_full=True)
    return LinksAndZeros(engine, _box_of_zeros(product, box.dtype, job), job.loss.p, box.dtype, direct=engine)


ROUTES: dict[str, Callable[[Product, LocalBox, Job], Engine]] = {
    "list": _over_list,
    "sparse": _over_sparse,
    "dense": _over_dense,
}


def _box_of_zeros(product: Product, dtype: np.dtype, job: Job) -> Engine:
    if job.loss.closed_form:
        return CLOSED_FORMS[job.loss.closed_form](product)
    check_visits(math.prod(product.shape_of(product.axes)), limits.MAX_CELLS_A_SWEEP if unfolding(product) else 0, job)
    return DenseEngine(product, None, dtype, job.loss, job.n_threads, is_full=True)


def check_visits(n_cells: int, most: int, job: Job) -> None:
    """Refuse a loss that needs too many of the unlisted zeros."""
    if n_cells > most and not job.loss.closed_form:
        raise InputError(
            f'At {job.loss}, every sweep would visit all {n_cells:,} observed cells of "{job.name}", zeros included; '
            f"the limit for this model is {most:,}.",
            in_python="Use p=0 or p=1, which need only the non-zeros, or treat unlisted cells as missing: the mask "
            '"stored", or Table(unlisted="missing"). New entities can come in batches.',
            dataset=job.name,
            option="p",
        )


def _build_list_engine(product: Product, box: ListBox, job: Job) -> Engine:
    return ListEngine(product, box, Beta(job.loss.p), job.n_threads) if len(box.values) else Total([])


def thin_slices(box: SparseBox) -> tuple[int, Array] | None:
    """Find an axis of which some slices, but not all, are almost wholly hidden."""
    sizes = [int(flags.sum()) for flags in box.present]
    if not box.hidden.size:
        return None
    for axis, counts in enumerate(slice_counts(box.shape, box.hidden)):
        n_in_slice = math.prod(sizes) / sizes[axis]
        flags = counts > _THIN * n_in_slice
        if 0 < flags.sum() < sizes[axis]:
            return axis, flags
    return None
