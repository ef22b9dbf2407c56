"""The engine for cells in memory: most go the cheapest way, and those with a weight or an offset are listed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox, LocalBox, is_link, keep_cells, select
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.engines import choice, least_squares
from sklearn_gctf.engines.base import Engine, Job, Operands
from sklearn_gctf.engines.cellwise import Cellwise
from sklearn_gctf.engines.combined import Rescaled, Total, Weighted, WithoutOffsets
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.losses import Squared
from sklearn_gctf.model.product import Product

_EXTREME = 128  # from 2 ** this, or its inverse, the powers of Xhat may leave the range of float64
_ORDINARY = 8


def build_local(
    whole: ProductSum, box: LocalBox, weights: ListBox | None, job: Job, entities: Sequence[Array] = ()
) -> Engine:
    """Return the engine for some cells. `entities` places them in a larger box, from which zeros may be sampled."""
    (product, _), *offsets = whole.parts()
    if not offsets and (by_rows := _build_least_squares(product, box, weights, job)):
        return by_rows

    # Cells that have an offset or a weight are taken out of the box, and listed.
    special = [_support(offset, fixed, box, job.name) for offset, fixed in offsets]
    if weights is not None:
        special.append(weights.cells)
    if not special:
        return _build_unweighted(product, box, job, entities)
    listed = keep_cells(box, keys.union(box.shape, *special))
    rest = WithoutOffsets(_build_unweighted(product, box.hide(listed.cells), job, entities), len(product.operands))
    if not listed.values.size:
        return rest
    counts = cell_counts(listed, weights, job)
    if offsets:  # no one scale suits several products, so they are summed in float64
        return Total([rest, Cellwise(whole, listed.with_values(np.float64), counts, job)])
    return Total([rest, _build_weighted(product, listed, counts, job)])


def _build_least_squares(product: Product, box: LocalBox, weights: ListBox | None, job: Job) -> Engine | None:
    """Return the engine that goes entity by entity, where the loss, the product and the cells suit it."""
    summary = box.summary
    is_ordinary = abs(math.frexp(summary.unit)[1]) < (_EXTREME / 2 if box.dtype == np.float64 else _ORDINARY)
    if not (isinstance(job.loss, Squared) and summary.n_observed and is_ordinary and least_squares.suits(product)):
        return None
    route = choice.choose_route(choice.spanned_part(product, summary)[1], summary, job.loss)
    if route == "list":
        listed = box.to_list()
        counts = cell_counts(listed, weights, job)
    elif route == "sparse" and choice.thin_slices(sparse := _present(box).to_sparse()) is None:
        # Every cell that is not a plain zero is listed: the links, the hidden cells and the weighted ones.
        listed, others = sparse.nonzeros, [sparse.hidden]
        if weights is not None:
            others.append(weights.cells)
        if any(of_kind.size for of_kind in others):
            cells = keys.union(box.shape, listed.cells, *others)
            listed = ListBox(box.shape, cells, box.lookup(cells))
        counts = cell_counts(listed, weights, job)
        if sparse.hidden.size:
            counts = np.where(np.isnan(listed.values), 0.0, counts)
            listed = replace(listed, values=np.nan_to_num(listed.values))
    else:
        return None
    return least_squares.LeastSquares(
        product.sizes[-1], listed, counts, summary.touched, route == "sparse", job.n_threads
    )


def _present(box: LocalBox) -> LocalBox:
    """Return a box that lists no cell of a slice that is wholly missing."""
    if all(flags.all() for flags in box.summary.touched):
        return box
    rows = [np.flatnonzero(flags) for flags in box.summary.touched]
    return select(box, rows).to_sparse().move(rows, box.shape)


def cell_counts(listed: ListBox, weights: ListBox | None, job: Job) -> Array:
    """Return how many times each cell counts."""
    counts = np.where(is_link(listed.values), job.link_weight, 1.0)
    return counts if weights is None else counts * np.nan_to_num(weights.lookup(listed.cells), nan=1.0)


def _build_unweighted(product: Product, box: LocalBox, job: Job, entities: Sequence[Array]) -> Engine:
    def every_cell(cells: LocalBox) -> Engine:
        return _in_range(lambda scaled: choice.build_part(product, scaled, job), product, cells, job)

    if job.zeros is not None:
        listed, weights = job.zeros.with_links(box, entities or keys.all_entities(box.shape))
        return _build_weighted(product, listed, weights * cell_counts(listed, None, job), job)
    if job.link_weight == 1:
        return every_cell(box)
    # Every cell counts once, and the links the rest of their weight.
    return Total([every_cell(box), Weighted(every_cell(ListBox(box.shape, *box.links())), job.link_weight - 1)])


def _build_weighted(product: Product, box: ListBox, weights: Array, job: Job) -> Engine:
    return _in_range(lambda scaled: Cellwise(ProductSum.of(product), scaled.to_list(), weights, job), product, box, job)


def _in_range(build: Callable[[LocalBox], Engine], product: Product, box: LocalBox, job: Job) -> Engine:
    """Build an engine that computes in the dtype of the box without overflow, and answers in float64."""
    exponent = math.frexp(box.summary.unit)[1] if job.loss.follows_unit else 0
    if box.dtype == np.float64 and abs(exponent) < _EXTREME:
        return build(box)
    exponent = exponent if abs(exponent) > _ORDINARY else 0  # data of ordinary size needs no scaled copy
    engine = build(box.with_values(box.dtype, 2.0**-exponent))
    return Rescaled(engine, len(product.operands), exponent, job.loss, box.dtype)


def _support(product: Product, fixed: Operands, box: LocalBox, name: str) -> Array:
    """List cells, among which are all the observed ones where an offset is not zero."""
    touched = [np.flatnonzero(flags) for flags in box.summary.touched]
    # An offset is zero wherever a sparse operand is. Find the operand that leaves the fewest cells.
    n_cells, narrowest = box.summary.n_observed, None
    for indices, sparse in zip(product.operands, fixed, strict=True):
        if sparse is not None and (axes := product.axes_in(indices)):
            shape = product.shape_of(axes)
            cells = keys.union(shape, sparse.cells[[indices.index(axis) for axis in axes]])
            n_covered = cells.shape[1] * math.prod(len(rows) for n, rows in enumerate(touched) if n not in axes)
            if narrowest is None or n_covered < n_cells:
                n_cells = min(n_cells, n_covered)
                narrowest = axes, SparseFactor(shape, cells, np.ones(cells.shape[1]))
    limits.check_memory(
        n_cells * (12 * product.ndim + 64),
        f'A term of "{name}" that has a factor on several axes is computed cell by cell. Its {n_cells:,} cells',
        in_python='Make that factor sparse, or treat unlisted cells as missing: the mask "stored", or '
        'Table(unlisted="missing").',
        dataset=name,
        option="unlisted",
        value="missing",
    )
    if narrowest is None:
        return box.to_list().cells
    axes, pattern = narrowest
    # Either filter the observed cells by that operand, or cross its non-zeros with the other axes: whichever is
    # shorter.
    if n_cells == box.summary.n_observed:
        cells = box.to_list().cells
        return cells[:, pattern.matches(tuple(range(len(axes))), list(cells[list(axes)]), n_cells)[0]]
    others = [axis for axis in product.axes if axis not in axes]
    grid = np.indices((len(pattern.values), *(len(touched[axis]) for axis in others)), dtype=np.int64).reshape(
        1 + len(others), -1
    )
    columns = dict(zip(axes, pattern.cells[:, grid[0]], strict=True))
    columns |= {axis: touched[axis][row] for axis, row in zip(others, grid[1:], strict=True)}
    return np.array([columns[axis] for axis in product.axes], keys.INDEX)
