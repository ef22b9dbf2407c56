"""A short cut for folding in a few rows: no engine, and no work on the fitted entities that their cells do not name.

It serves any equation of one product in which the new rows are columns of one operand. The zeros of a sparse box come
from that product's sums or Gram matrix, which the model keeps.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.engines.base import Job, Request
from sklearn_gctf.engines.closed_form import FactorSums, GramMatrices
from sklearn_gctf.engines.local import cell_counts
from sklearn_gctf.engines.predict import predict_cells
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.contraction import without
from sklearn_gctf.model.product import Product
from sklearn_gctf.results.kept import Kept
from sklearn_gctf.solvers import few_rows
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.few_rows import RowCells, RowLoss
from sklearn_gctf.solvers.multiplicative import step_exponent
from sklearn_gctf.solvers.objective import Objective

MOST_ROWS = 32
_WIDEST, _MOST_ENTRIES, _ORDINARY_DIGITS = 512, 2**23, 30


class NewCells(NamedTuple):
    """A dataset with new entities on one axis. Its loss has no engine."""

    loss: DatasetLoss
    dataset: Dataset
    axis: int
    job: Job


class _Design(NamedTuple):
    """A dataset's cells, whose scores are `design` times their entity's row of one operand."""

    part: NewCells
    listed: ListBox
    design: Array
    counts: Array
    fixed: Array  # that operand, where the free factors are zero
    placing: Array  # a matrix that takes all the free entries of a row to their columns of it
    of_zeros: Array | None  # the sums or the Gram matrix of a whole slice, if the cells are its links


def settle_few_rows(
    objective: Objective, parts: Sequence[NewCells], factors: Mapping[str, Any], kept: Kept, max_iter: int
) -> Factors | None:
    """Return the free factors, whose rows are on their first axis; or None if this short cut does not apply."""
    free, is_signed = objective.free, bool(objective.signed)
    widths = [factors[name][0].size for name in free]
    if is_signed:  # a ridge makes the minimum unique, so that it does not matter how it is found
        applies = all(name in objective.signed and objective.ridges.get(name) for name in free)
    else:
        applies = len(free) == 1 and all(dataset.loss.closed_form for dataset in objective.datasets)
    if not applies or len(factors[free[0]]) > MOST_ROWS or sum(widths) > _WIDEST:
        return None
    spans = dict(zip(free, itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *widths]))), strict=True))
    designs = [design for part in parts if (design := _design(part, spans, factors, kept))]
    if len(designs) < len(parts):
        return None
    rows = np.hstack([factors[name].reshape(len(factors[name]), -1) for name in free])
    for n, start in enumerate(rows):
        loss = _row_loss(designs, n)
        if is_signed:
            rows[n] = few_rows.by_newton(loss, np.repeat([objective.ridges[name] for name in free], widths), start)
        else:
            rule = step_exponent(free[0], objective), objective.floor_of(free[0])
            rows[n] = few_rows.by_multiplying(loss, objective.penalty(free[0]), start, rule, max_iter)
    if not np.isfinite(rows).all():
        return None
    return {name: rows[:, span].reshape(factors[name].shape) for name, span in spans.items()}


def _design(part: NewCells, spans: Mapping[str, slice], factors: Mapping[str, Any], kept: Kept) -> _Design | None:
    """Write a dataset's scores as linear in its new rows; or return None if they are not, or that costs too much."""
    product, *offsets = part.loss.lowered.products
    box, loss = part.dataset.local, part.job.loss
    names = [name for name in spans if name in part.loss.factors]
    place = None if offsets else part.loss.row_columns(names)
    if place is None or abs(math.log10(box.summary.unit)) > _ORDINARY_DIGITS:
        return None

    # The rows' operand must have the new entities and no other axis, and be the only one that has them.
    position, columns = place
    axis, latent = product.operands[position][0], product.operands[position][1:]
    others = without(product.operands, position)
    n_rows = np.count_nonzero(box.summary.touched[axis]) if axis == part.axis else 0
    if not n_rows or not others or product.axes_in(latent) or any(axis in indices for indices in others):
        return None

    # Where every cell of a row is observed, only its links are listed, and a closed form gives its zeros.
    n_in_slice = math.prod(without(box.shape, axis))
    is_complete = loss.closed_form and part.dataset.weights is None and box.summary.n_observed == n_rows * n_in_slice
    n_cells = box.summary.n_links if is_complete else box.summary.n_observed
    width = math.prod(product.shape_of(latent))
    if width > _WIDEST or n_cells * width > _MOST_ENTRIES:
        return None

    at_zero = {**factors, **{name: np.zeros(factors[name].shape) for name in names}}
    operands = [kept.operand(operand, at_zero, np.float64) for operand in part.loss.lowered.operands]
    listed = ListBox(box.shape, *box.links()) if is_complete else box.to_list()
    fixed = operands.pop(position).reshape(-1, width)
    design = predict_cells(Product(product.ndim, others, product.sizes), operands, listed.cells, latent)
    placing = np.zeros((width, max(span.stop for span in spans.values())))
    for name, its_columns in zip(names, columns, strict=True):
        np.fill_diagonal(placing[its_columns, spans[name]], 1)

    def of_zeros(*others: Array) -> Array:
        operands = [*others[:position], None, *others[position:]]
        if loss.closed_form == "grams":
            return np.asarray(GramMatrices(product).gram(operands, position))
        sums = FactorSums(product).sums(operands, Request(position)).denominator
        return np.broadcast_to(sums[0], product.shape_of(latent)).ravel()

    closed = kept((loss.closed_form, product.operands, position), of_zeros, *operands) if is_complete else None
    counts = cell_counts(listed, part.dataset.weights, part.job)
    return _Design(part, listed, design.reshape(-1, width), counts, fixed, placing, closed)


def _row_loss(designs: Sequence[_Design], row: int) -> RowLoss:
    """Gather one new row's loss: in closed form where there is one, and otherwise as a list of cells."""
    width = designs[0].placing.shape[1]
    gram, pull, push = np.zeros((width, width)), np.zeros(width), np.zeros(width)
    cells = []
    for part, listed, design, counts, fixed, placing, of_zeros in designs:
        if not part.dataset.box.summary.touched[part.axis][row]:
            continue
        if len(fixed) > 1:
            is_in_row = listed.cells[part.axis] == row
            listed, design, counts = listed.keep(is_in_row), design[is_in_row], counts[is_in_row]
        loss, weight, values = part.job.loss, part.loss.weight, listed.values.astype(np.float64)
        # A closed form has already counted each listed cell once, as a zero.
        beyond_zeros, whole_slice = (counts, 0.0) if of_zeros is None else (counts - 1, of_zeros)
        if loss.closed_form == "grams":
            whole = weight * placing.T @ ((design.T * beyond_zeros) @ design + whole_slice)
            gram, push = gram + whole @ placing, push + whole @ fixed[row]
            pull = pull + weight * (counts * values) @ design @ placing
            continue
        if isinstance(loss, Beta):
            # At p = 1 the denominator is linear in the row, and only links have a numerator.
            push = push + weight * (beyond_zeros @ design + whole_slice) @ placing
            design, counts, values = design[values > 0], counts[values > 0], values[values > 0]
        cells.append(RowCells(loss, design @ placing, design @ fixed[row], values, weight * counts))
    return RowLoss(gram, pull, push, cells)
