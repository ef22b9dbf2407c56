"""Choose the order of a kernel's loops, and the latent index that fills the vector lanes.

Cells are sorted into a tree, one level for each axis. Going down, a running product takes in each
operand as soon as its axes are known, and drops a latent index once no later operand has it. So what a
fibre's cells share (a Tucker core with one row, say) is computed once for the fibre.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.model.product import Indices, Product

_REGISTER_BYTES = 32
_BEAM = 32

NODE_COST = 10.0
"""What it costs to enter a node, mostly a mispredicted branch, in vector operations."""


@dataclass(frozen=True)
class KernelPlan:
    """An order of the axes, the operands that each one completes, and what they cost for each node."""

    axes: Indices
    stages: tuple[Indices, ...]  # one longer than `axes`: operands without an axis come first
    stage_costs: tuple[float, ...]
    lane: int | None
    cost: float


def lane_width(size: int, itemsize: int) -> tuple[int, int]:
    """Return the vector width for a latent index, and the number of vectors that hold it.

    There are few widths, so that a search over ranks compiles few kernels. They are powers of two: rank 18 runs
    faster padded to 32 lanes than to 20.
    """
    register = _REGISTER_BYTES // itemsize
    for n_registers in (1, 2, 4, 8):
        if size <= n_registers * register:
            return n_registers * register, 1
    return 4 * register, math.ceil(size / (4 * register))


def effective_size(counts: Array) -> float:
    """Return how many equally busy entities would look like these."""
    shares = counts[counts > 0] / counts.sum()
    # The exponential of the entropy.
    return float(np.exp(-shares @ np.log(shares)))


def best_plan(product: Product, sizes: Sequence[float], n_cells: int, itemsize: int, root: int | None) -> KernelPlan:
    """Return the cheapest plan, among those that start at `root` if it is given."""
    lanes: Sequence[int | None] = product.latent or [None]
    return min((_Search(product, lane, itemsize).run(sizes, n_cells, root) for lane in lanes), key=_cost)


def _cost(plan: KernelPlan) -> float:
    return plan.cost


class _Search:
    """A beam search over sets of axes: the running product depends on the set, not on its order."""

    def __init__(self, product: Product, lane: int | None, itemsize: int) -> None:
        self.product, self.lane = product, lane
        self.axes = [set(product.axes_in(indices)) for indices in product.operands]
        self.latent = [set(product.latent_in(indices)) for indices in product.operands]
        # The trips of each index's loop. The lane index takes one for each register.
        self.trips = list(product.sizes)
        if lane is not None:
            self.trips[lane] = math.prod(lane_width(product.sizes[lane], itemsize)) * itemsize // _REGISTER_BYTES

    def run(self, sizes: Sequence[float], n_cells: int, root: int | None) -> KernelPlan:
        stage, cost = self._stage([], set())
        plans = [KernelPlan((), (stage,), (cost,), self.lane, 0.0)]
        for level in range(self.product.ndim):
            choices = [root] if level == 0 and root is not None else self.product.axes
            longer = [
                self._extend(plan, axis, sizes, n_cells) for plan in plans for axis in choices if axis not in plan.axes
            ]
            best: dict[frozenset[int], KernelPlan] = {}
            for plan in longer:
                axes = frozenset(plan.axes)
                if axes not in best or plan.cost < best[axes].cost:
                    best[axes] = plan
            plans = sorted(best.values(), key=_cost)[:_BEAM]
        return plans[0]

    def _extend(self, plan: KernelPlan, axis: int, sizes: Sequence[float], n_cells: int) -> KernelPlan:
        """Add a level for one more axis."""
        axes = (*plan.axes, axis)
        taken = [n for stage in plan.stages for n in stage]
        stage, cost = self._stage(taken, set(axes))
        if len(axes) == self.product.ndim:
            of_level = n_cells * cost
        else:
            # The level has a node for each slot that the cells would fill, if they fell at random.
            n_slots = math.prod(sizes[known] for known in axes)
            n_nodes = -n_slots * math.expm1(-n_cells / n_slots)
            of_level = n_nodes * (cost + NODE_COST)
        return KernelPlan(axes, (*plan.stages, stage), (*plan.stage_costs, cost), self.lane, plan.cost + of_level)

    def _stage(self, taken: list[int], axes: set[int]) -> tuple[Indices, float]:
        """Order the operands that these axes complete, cheapest first."""
        ready = [n for n, its_axes in enumerate(self.axes) if its_axes <= axes and n not in taken]
        stage: list[int] = []
        total = 0.0
        while ready:
            running = carried(self.latent, [*taken, *stage])
            cost, n = min((math.prod(self.trips[i] for i in running | self.latent[n]), n) for n in ready)
            ready.remove(n)
            stage.append(n)
            total += cost
            result = carried(self.latent, [*taken, *stage])
            if self.lane in (running | self.latent[n]) - result:
                total += 3 * math.prod(self.trips[index] for index in result)  # adding across lanes
        return tuple(stage), total


def carried(latent: Sequence[set[int]], taken: Sequence[int]) -> set[int]:
    """Return the latent indices of the running product, once it has taken in some operands."""
    rest = set().union(*(indices for n, indices in enumerate(latent) if n not in taken))
    return set().union(*(latent[n] for n in taken)) & rest
