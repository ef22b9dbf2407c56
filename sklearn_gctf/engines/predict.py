"""Xhat at given cells, on tiles, or on the whole box, in bounded memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.engines.base import Operands
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.model.contraction import contract
from sklearn_gctf.model.product import Indices, Product

Points = Mapping[int, Array]
"""For some axes, the entity at each of n points."""

_BLOCK_NUMBERS = 2**19


def contract_at(product: Product, operands: Operands, *groups: Points, keep: Indices = ()) -> Array:
    """Return Xhat with an axis for each group of points, then the indices in `keep`; the rest are summed."""
    # Each group becomes a new index, which takes the place of its axes in every operand.
    new_indices = tuple(range(len(product.sizes), len(product.sizes) + len(groups)))
    lengths = [len(next(iter(group.values()))) if group else 1 for group in groups]
    inputs = []
    for indices, operand in zip(product.operands, operands, strict=True):
        used = {
            new: group for new, group in zip(new_indices, groups, strict=True) if not group.keys().isdisjoint(indices)
        }
        gather = _gather_sparse if isinstance(operand, SparseFactor) else _gather_dense
        inputs.append(gather(indices, operand, used))
    return contract(inputs, (*new_indices, *keep), (*product.sizes, *lengths))


def _gather_sparse(indices: Indices, operand: Any, groups: Mapping[int, Points]) -> tuple[Indices, Any]:
    """Read a sparse operand at some groups of points, whose new indices come last."""
    for new_index, group in groups.items():
        axes = [axis for axis in group if axis in indices]
        operand = operand.at(tuple(map(indices.index, axes)), [group[axis] for axis in axes])
        indices = (*(index for index in indices if index not in axes), new_index)
    return indices, operand


def _gather_dense(indices: Indices, operand: Any, groups: Mapping[int, Points]) -> tuple[Indices, Any]:
    """Read an array at some groups of points, whose new indices come first."""
    picks: dict[int, Array] = {}
    for new_index, group in groups.items():
        along_its_dimension = [-1 if other == new_index else 1 for other in groups]
        picks |= {axis: rows.reshape(along_its_dimension) for axis, rows in group.items() if axis in indices}
    rest = [index for index in indices if index not in picks]
    operand = operand.transpose([indices.index(index) for index in (*picks, *rest)])
    at = tuple(picks.values())
    if len(at) == 1 and operand.flags.c_contiguous:
        return (*groups, *rest), operand.take(at[0], axis=0)  # faster than indexing
    return (*groups, *rest), operand[at]


def predict_cells(product: Product, operands: Operands, cells: Array, keep: Indices = ()) -> Array:
    """Return Xhat at an `(ndim, n)` list of cells, split by the latent indices in `keep`."""
    widest = max(math.prod(product.shape_of(product.latent_in(indices))) for indices in product.operands)
    step = max(64, _BLOCK_NUMBERS // widest)
    dtype = np.result_type(*(operand.dtype for operand in operands))
    scores = np.empty((cells.shape[1], *product.shape_of(keep)), dtype)
    for start in range(0, len(scores), step):
        points = dict(enumerate(cells[:, start : start + step]))
        scores[start : start + step] = contract_at(product, operands, points, keep=keep)
    return scores


def links_at_zero(whole: ProductSum, box: LocalBox) -> Array:
    """List the links of a box at which non-negative products are all exactly zero."""
    links = box.links()[0]
    return links[:, sum(predict_cells(*part, links) for part in whole.parts()) == 0]


def predict_box(product: Product, operands: Operands) -> Array:
    """Return Xhat at every cell, as a new array."""
    scores = contract_at(product, operands, keep=product.axes)
    # With one operand, the result may be a view of it.
    return np.array(scores, order="C") if len(operands) == 1 else np.ascontiguousarray(scores)
