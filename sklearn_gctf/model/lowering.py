"""Turn a sum of products into the one product that an engine computes.

`(A + F W) B + u + v` is CP on the operands `[A + F W, u, 1]` and `[B, 1, v]`: each term takes columns of its own. A
term with a factor on several axes cannot. It stays a product apart, an offset on the cells where it is not zero.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Shape
from sklearn_gctf.model.expression import Sum, Summand, Use, without_wide_brackets
from sklearn_gctf.model.grouping import Grouped, Sizes, group_by_axis
from sklearn_gctf.model.operands import Block, Operand
from sklearn_gctf.model.product import Product
from sklearn_gctf.model.structure import Equation

_ONE = Sum.of([])


@dataclass(frozen=True, eq=False)
class Lowered:
    """Products that add up to an equation, with their operands in one list. Those after the first are offsets."""

    equation: Equation
    products: tuple[Product, ...]
    operands: tuple[Operand, ...]

    def forward(self, factors: Mapping[str, Any], dtype: Any = np.float64) -> list[Any]:
        """Compute every operand."""
        return [operand.forward(factors, dtype) for operand in self.operands]


class _Columns(NamedTuple):
    """A CP term: what it has on each axis, and the latent indices that run along its columns."""

    by_axis: tuple[Sum, ...]
    latent: tuple[str, ...]
    shape: Shape


def lower(equation: Equation, shapes: Mapping[str, Shape], sparse: Collection[str] = ()) -> Lowered:
    """Lower an equation, given the shapes of its factors and which of them are sparse."""
    return _lower(equation, tuple((name, shapes[name]) for name in equation.factors), frozenset(sparse))


@functools.lru_cache(maxsize=128)
def _lower(equation: Equation, by_name: tuple[tuple[str, Shape], ...], sparse: frozenset[str]) -> Lowered:
    shapes = dict(by_name)
    if equation.is_product and all(use.indices and use.factor not in sparse for use in equation.uses):
        operands = tuple(Operand(shapes[name], factor=name) for name in equation.factors)
        return Lowered(equation, (equation.product([operand.shape for operand in operands]),), operands)
    sizes = Sizes(equation.axes, shapes, sparse)
    shape = tuple(sizes.of(equation.uses)[axis] for axis in equation.axes)
    grouped, apart = [], []
    for summand in without_wide_brackets(equation.right.summands, equation.axes):
        if (groups := group_by_axis(summand, sizes)) is None:
            apart.append(summand)
        else:
            grouped.append(groups)
    # The largest term that is like Tucker's stays as it is, and hosts the others. Those are written as CP.
    networks = [groups for groups in grouped if groups.is_network]
    host = max(networks, key=lambda groups: math.prod(groups.sizes.values()), default=None)
    columns = _merge([_as_columns(groups, shape) for groups in grouped if groups is not host])
    parts = [_in_host(host, columns, equation.axes, shape) if host else _side_by_side(columns, equation.axes, shape)]
    for sign, uses in Sum(tuple(apart)).signed_products():
        parts.append(_offset(sign, uses, equation.axes, shape, shapes))
    products = tuple(
        Product.of(equation.axes, indices, [operand.shape for operand in of_product]) for indices, of_product in parts
    )
    return Lowered(equation, products, tuple(operand for _, of_product in parts for operand in of_product))


_Part = tuple[Sequence[Sequence[Any]], Sequence[Operand]]
"""The operands of one product, after their indices."""


def _as_columns(groups: Grouped, shape: Shape) -> _Columns:
    """Write a term as CP. The shortest axis takes its sign and its cores."""
    shortest = int(np.argmin(shape))
    by_axis = [Sum.of(parts) for parts in groups.by_axis]
    by_axis[shortest] = Sum((Summand((*groups.by_axis[shortest], *groups.cores), groups.sign),))
    # An index that only the shortest axis and the cores have is summed inside that operand.
    on_other_axes = {index for axis in range(len(shape)) if axis != shortest for index in groups.outer[axis]}
    latent = tuple(index for index in groups.sizes if index in on_other_axes)
    return _Columns(tuple(by_axis), latent, tuple(groups.sizes[index] for index in latent))


def _merge(terms: Sequence[_Columns]) -> list[_Columns]:
    """Let terms that differ on one axis alone share their columns: `u[i] + F[i, g] * w[g]` needs one."""
    merged: list[_Columns] = []
    for term in terms:
        for n, earlier in enumerate(merged):
            differing = [axis for axis, content in enumerate(term.by_axis) if content != earlier.by_axis[axis]]
            if (term.latent, term.shape) == (earlier.latent, earlier.shape) and len(differing) <= 1:
                axis = differing[0] if differing else 0
                by_axis = list(earlier.by_axis)
                by_axis[axis] = Sum(by_axis[axis].summands + term.by_axis[axis].summands)
                merged[n] = earlier._replace(by_axis=tuple(by_axis))
                break
        else:
            merged.append(term)
    return merged


def _block(term: _Columns, axis: int, axes: Sequence[str], shape: Shape, *place: Any) -> Block:
    return Block(term.by_axis[axis], (axes[axis], *term.latent), (shape[axis], *term.shape), (slice(None), *place))


def _side_by_side(terms: Sequence[_Columns], axes: Sequence[str], shape: Shape) -> _Part:
    """Put CP terms side by side.

    Terms that use the same few matrices in every combination, as the four of a complex product do, share their
    columns. Each axis but the shortest then has its matrices once, behind a small index that selects among them.
    """
    hub = int(np.argmin(shape))
    family = _family(terms, hub)
    spokes = [axis for axis in range(len(axes)) if axis != hub] if family else []
    choices = {axis: list(dict.fromkeys(term.by_axis[axis] for term in family)) for axis in spokes}
    # A spoke has the index that selects among its own matrices, and the hub has those of all the spokes.
    selectors = [[axis] if axis in spokes else [] for axis in range(len(axes))]
    selectors[hub] = spokes

    blocks: list[list[Block]] = [[] for _ in axes]
    width = math.prod(family[0].shape) if family else 0
    for term in terms:
        if term in family:
            columns = slice(0, math.prod(term.shape))
            chosen = {axis: choices[axis].index(term.by_axis[axis]) for axis in spokes}
        else:
            columns = slice(width, width + math.prod(term.shape))
            chosen = dict.fromkeys(spokes, 0)
            width = columns.stop
        for axis, of_axis in enumerate(blocks):
            block = _block(term, axis, axes, shape, *(chosen[spoke] for spoke in selectors[axis]), columns)
            if axis == hub or not any(block.place == earlier.place for earlier in of_axis):
                of_axis.append(block)

    indices, operands = [], []
    for axis, name in enumerate(axes):
        n_choices = [len(choices[spoke]) for spoke in selectors[axis]]
        indices.append((name, *selectors[axis], None))  # None is the index of the columns
        operands.append(Operand((shape[axis], *n_choices, max(width, 1)), tuple(blocks[axis])))
    return indices, operands


def _family(terms: Sequence[_Columns], hub: int) -> list[_Columns]:
    """Find terms of one width that use every combination of their matrices on the axes other than `hub`."""
    alike = defaultdict(list)
    for term in terms:
        alike[term.latent, term.shape].append(term)
    for family in alike.values():
        spokes = [axis for axis in range(len(family[0].by_axis)) if axis != hub]
        n_matrices = [len({term.by_axis[axis] for term in family}) for axis in spokes]
        if family[0].latent and len(family) >= math.prod(n_matrices) > max(n_matrices, default=1):
            return family
    return []


def _in_host(host: Grouped, terms: Sequence[_Columns], axes: Sequence[str], shape: Shape) -> _Part:
    """Lengthen every latent index of a term such as Tucker's, and put the CP terms on the new diagonal."""
    n_added = sum(math.prod(term.shape) for term in terms)
    groups = [*host.by_axis, *((core,) for core in host.cores)]
    indices, operands = [], []
    for n, (parts, latent) in enumerate(zip(groups, host.outer, strict=True)):
        # Past the last axis these slices are empty, as a core has no rows.
        rows, axis = shape[n : n + 1], axes[n : n + 1]
        sizes = [host.sizes[index] for index in latent]
        indices.append((*axis, *latent))

        # The host's own numbers fill the first corner.
        content = Sum((Summand(parts, host.sign if n == 0 else 1),))
        corner = tuple(slice(size) for size in (*rows, *sizes))
        blocks = [Block(content, indices[-1], (*rows, *sizes), corner)]

        # Each CP term follows on the diagonal, where a core has ones.
        start = 0
        for term in terms:
            stop = start + math.prod(term.shape)
            span = slice if len(sizes) == 1 else np.arange  # several ranges together index a diagonal
            place = tuple(span(size + start, size + stop) for size in sizes)
            blocks.append(_block(term, n, axes, shape, *place) if rows else Block(_ONE, term.latent, term.shape, place))
            start = stop
        operands.append(Operand((*rows, *(size + n_added for size in sizes)), tuple(blocks)))
    return indices, operands


def _offset(sign: int, uses: Sequence[Use], axes: Sequence[str], shape: Shape, shapes: Mapping[str, Shape]) -> _Part:
    """Keep a product as it is. Its sign and scalars become one operand, and an axis that it lacks gets ones."""
    indices: list[Sequence[Any]] = [use.indices for use in uses if use.indices]
    operands = [Operand(shapes[use.factor], factor=use.factor) for use in uses if use.indices]
    for axis, size in zip(axes, shape, strict=True):
        if not any(axis in use.indices for use in uses):
            indices.append((axis,))
            operands.append(Operand((size,), (Block(_ONE, (axis,), (size,)),)))
    if (scalars := tuple(use for use in uses if not use.indices)) or sign < 0:
        indices.append((None,))
        operands.append(Operand((1,), (Block(Sum((Summand(scalars, sign),)), (), ()),)))
    return indices, operands
