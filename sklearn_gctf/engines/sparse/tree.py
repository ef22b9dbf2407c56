"""Cells sorted into a tree of fibres (compressed sparse fibre format), cut into chunks for threads."""

import itertools
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import ListBox
from sklearn_gctf.engines.sparse.plan import NODE_COST, KernelPlan


@dataclass(frozen=True, eq=False)
class Tree:
    """Level n has a node for each distinct prefix of the cells; the last level has the cells.

    Fibres too short to pay for a loop of their own join the level below, which then has several axes.
    """

    depths: tuple[int, ...]  # for each level, how many of the plan's axes are known there
    entities: tuple[Array, ...]  # for each axis in the plan's order, the entity of each node of its level
    children: tuple[Array, ...]  # for each level but the last, where each node's children start
    values: Array
    chunks: Array  # where each chunk's roots start
    first_cells: Array  # where each chunk's cells start
    order: Array | None  # if it was kept: where each cell is in the list, unless that is sorted as the tree is
    shares_roots: bool  # whether one entity of the root axis may be in several chunks


def build_tree(box: ListBox, plan: KernelPlan, n_chunks: int, share_roots: bool, keeps_order: bool = False) -> Tree:
    """Sort a non-empty list of cells for a plan."""
    n_cells = len(box.values)
    columns, values = [box.cells[axis] for axis in plan.axes], box.values
    order = keys.sorting([box.shape[axis] for axis in plan.axes], columns)
    if order is not None:
        columns, values = [column.take(order) for column in columns], values.take(order)
    order = order.astype(np.uint32) if keeps_order and order is not None else None

    # Chunks would ideally start at these cells.
    cuts = np.arange(n_chunks, dtype=np.int64) * n_cells // n_chunks
    # For each depth, flag the cells that start a node: those that differ from the one before on an axis so far.
    is_first = np.zeros(n_cells, bool)
    is_first[cuts if share_roots else 0] = True
    firsts = []
    for column in columns:
        is_first = is_first.copy()
        is_first[1:] |= column[1:] != column[:-1]
        firsts.append(is_first)

    depths = _depths(plan, [int(np.count_nonzero(flags)) for flags in firsts])
    entities: list[Array] = []
    for start, depth in itertools.pairwise((0, *depths)):
        is_leaf = depth == len(columns)
        entities += [column if is_leaf else column[firsts[depth - 1]] for column in columns[start:depth]]
    # Among the nodes of the level below, those that also start a node above are first children.
    children = [
        np.flatnonzero(np.append(firsts[above - 1][firsts[below - 1]], True)).astype(np.uint32)
        for above, below in itertools.pairwise(depths)
    ]
    # Each cut moves on to the start of a root.
    roots = np.flatnonzero(firsts[depths[0] - 1])
    chunks = np.unique(np.searchsorted(roots, np.append(cuts, n_cells))).astype(np.uint32)
    first_cells = np.append(roots, n_cells)[chunks].astype(np.uint32)
    unsigned = tuple(np.ascontiguousarray(row).view(np.uint32) for row in entities)
    return Tree(
        depths, unsigned, tuple(children), np.ascontiguousarray(values), chunks, first_cells, order, share_roots
    )


def _depths(plan: KernelPlan, n_nodes: list[int]) -> tuple[int, ...]:
    """Keep the root, the leaves, and each level between that saves more than its loop costs."""
    depths = [len(n_nodes)]
    for depth in range(len(n_nodes) - 1, 0, -1):
        cost = plan.stage_costs[depth]
        if depth == 1 or n_nodes[depth - 1] * (cost + NODE_COST) < n_nodes[depths[0] - 1] * cost:
            depths.insert(0, depth)
    return tuple(depths)
