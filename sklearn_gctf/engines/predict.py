"""Xhat at given cells, on tiles, or on the whole box, in bounded memory."""

import math
from collections.abc import Mapping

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
    first = len(product.sizes)
    lengths = [len(next(iter(group.values()))) if group else 1 for group in groups]
    inputs, arrays = [], []
    for indices, operand in zip(product.operands, operands, strict=True):
        used = [n for n, group in enumerate(groups) if not group.keys().isdisjoint(indices)]
        picks = {
            index: rows.reshape([-1 if other == n else 1 for other in used])
            for n in used
            for index, rows in groups[n].items()
            if index in indices
        }
        if isinstance(operand, SparseFactor):
            for n in used:
                own = [index for index in groups[n] if index in indices]
                operand = operand.at(tuple(map(indices.index, own)), [groups[n][index] for index in own])
                indices = (*(index for index in indices if index not in own), first + n)
            inputs.append(indices)
            arrays.append(operand)
            continue
        rest = [index for index in indices if index not in picks]
        operand = operand.transpose([indices.index(index) for index in (*picks, *rest)])
        at = tuple(picks.values())
        arrays.append(operand.take(at[0], axis=0) if len(at) == 1 and operand.flags.c_contiguous else operand[at])
        inputs.append((*(first + n for n in used), *rest))
    output = (*range(first, first + len(groups)), *keep)
    return contract(list(zip(inputs, arrays, strict=True)), output, (*product.sizes, *lengths))


def predict_cells(product: Product, operands: Operands, cells: Array, keep: Indices = ()) -> Array:
    """Return Xhat at an `(ndim, n)` list of cells, split by the latent indices in `keep`."""
    widest = max(math.prod(product.shape_of(product.latent_in(indices))) for indices in product.operands)
    step = max(64, _BLOCK_NUMBERS // widest)
    scores = np.empty(
        (cells.shape[1], *product.shape_of(keep)), np.result_type(*(operand.dtype for operand in operands))
    )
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
    return np.array(scores, order="C") if len(operands) == 1 else np.ascontiguousarray(scores)
