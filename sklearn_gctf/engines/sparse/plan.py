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
    return 4 * register, -(-size // (4 * register))


def effective_size(counts: Array) -> float:
    """Return how many equally busy entities would look like these."""
    shares = counts[counts > 0] / counts.sum()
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
        self.trips = list(product.sizes)
        if lane is not None:
            self.trips[lane] = math.prod(lane_width(product.sizes[lane], itemsize)) * itemsize // _REGISTER_BYTES

    def run(self, sizes: Sequence[float], n_cells: int, root: int | None) -> KernelPlan:
        stage, cost = self._stage([], set())
        plans = [KernelPlan((), (stage,), (cost,), self.lane, 0.0)]
        for level in range(self.product.ndim):
            best: dict[frozenset[int], KernelPlan] = {}
            for plan in plans:
                taken = [n for stage in plan.stages for n in stage]
                for axis in [root] if level == 0 and root is not None else self.product.axes:
                    if axis in plan.axes:
                        continue
                    axes = (*plan.axes, axis)
                    stage, cost = self._stage(taken, set(axes))
                    total = plan.cost + n_cells * cost
                    if len(axes) < self.product.ndim:
                        slots = math.prod(sizes[axis] for axis in axes)
                        total = plan.cost - slots * math.expm1(-n_cells / slots) * (cost + NODE_COST)
                    if frozenset(axes) not in best or total < best[frozenset(axes)].cost:
                        stages, costs = (*plan.stages, stage), (*plan.stage_costs, cost)
                        best[frozenset(axes)] = KernelPlan(axes, stages, costs, self.lane, total)
            plans = sorted(best.values(), key=_cost)[:_BEAM]
        return plans[0]

    def _stage(self, taken: list[int], axes: set[int]) -> tuple[Indices, float]:
        """Order the operands that these axes complete, cheapest first."""
        ready = [n for n, own in enumerate(self.axes) if own <= axes and n not in taken]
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
