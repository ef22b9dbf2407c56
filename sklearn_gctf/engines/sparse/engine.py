"""The engine for a list of cells: choose a tree for each operand, and run its kernel on threads."""

import math

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox, slice_counts
from sklearn_gctf.engines.base import Engine, Operands, Request, Sums, inner
from sklearn_gctf.engines.sparse.codegen import Multiplication, Nest, OperandForm, kernel_source
from sklearn_gctf.engines.sparse.packing import Packing
from sklearn_gctf.engines.sparse.plan import KernelPlan, best_plan, carried, effective_size, lane_width
from sklearn_gctf.engines.sparse.tree import Tree, build_tree
from sklearn_gctf.jit.buffers import aligned_zeros
from sklearn_gctf.jit.cache import Kernel, compiled
from sklearn_gctf.jit.threads import run_together
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.product import Product

_CHUNK_COST = 60_000  # vector operations, some 30 microseconds: less is not worth waking a thread for
_MOST_CHUNKS = 32
_NO_PLACES = np.empty(0, np.uint32)
_LARGEST_COPIES = 2**23  # numbers in all the chunks' copies of a core


class ListEngine(Engine):
    """Sums over listed cells, for any equation and loss.

    A small operand is served from the cheapest tree, with a copy of its output for each chunk. A large one
    gets a tree rooted at its own axis, so that each chunk writes rows that no other does.
    """

    _keeps_order = False

    def __init__(self, product: Product, box: ListBox, loss: Beta, n_threads: int) -> None:
        self._product, self._box, self._loss, self._n_threads = product, box, loss, n_threads
        self._sizes = [effective_size(counts) for counts in slice_counts(box.shape, box.cells)]
        self._plans: dict[int | None, KernelPlan] = {}
        self._packings: dict[int | None, list[Packing]] = {}
        self._loops: dict[tuple[int, bool], _Loop] = {}
        self._loop_of: dict[int, _Loop] = {}
        # Each chunk has a copy of a core's output, which limits their number. With very few, one is as fast.
        cores = [math.prod(product.shape_of(indices)) for indices in product.operands if min(indices) >= product.ndim]
        most = min(_MOST_CHUNKS, _LARGEST_COPIES // max(cores, default=1), len(box.values))
        n_chunks = int(min(self._plan(None).cost // _CHUNK_COST, most))
        self._n_chunks = n_chunks if n_chunks >= 4 else 1

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        loop = self._loop(request.position)
        if self._loss.p == 0 and request.loss and not request.denominator:
            # At p = 0 this part of the loss follows from the numerator, so the kernel needs no Xhat.
            numerator = loop.run(operands, request._replace(loss=False), self._n_threads).numerator
            return Sums(numerator, loss=self._half_squares - inner(numerator, operands[request.position]))
        return loop.run(operands, request, self._n_threads)

    def source(self, request: Request) -> str:
        """Return the kernel that serves a request, for reading."""
        return self._loop(request.position).source(request)

    @cached_property
    def _half_squares(self) -> float:
        return 0.5 * float(np.einsum("i,i", self._box.values, self._box.values, dtype=np.float64))

    def _plan(self, root: int | None) -> KernelPlan:
        if root not in self._plans:
            box = self._box
            self._plans[root] = best_plan(self._product, self._sizes, len(box.values), box.dtype.itemsize, root)
        return self._plans[root]

    def _packed(self, lane: int | None) -> list[Packing]:
        if lane not in self._packings:
            product = self._product
            self._packings[lane] = [Packing(product, indices, lane, self._box.dtype) for indices in product.operands]
        return self._packings[lane]

    def _loop(self, position: int) -> "_Loop":
        """Return the loop that serves an operand. Operands whose plans have one root share a tree."""
        if position not in self._loop_of:
            product, plan = self._product, self._plan(None)
            axes = product.axes_in(product.operands[position])
            # A root axis with few busy entities cannot be cut evenly, so chunks may split an entity.
            share_roots = self._n_chunks > 1 and self._sizes[plan.axes[0]] < 8 * self._n_chunks
            copies = self._n_chunks * self._packed(plan.lane)[position].size
            # Copies of a large output would cost more than the cells do, so its own axis becomes the root.
            if axes and self._n_chunks > 1 and copies > 2 * len(self._box.values):
                share_roots = False
                if plan.axes[0] not in axes:
                    plan = self._plan(max(axes, key=self._sizes.__getitem__))
            key = (plan.axes[0], share_roots)
            if key not in self._loops:
                tree = build_tree(self._box, plan, self._n_chunks, share_roots, self._keeps_order)
                self._loops[key] = _Loop(product, plan, tree, self._packed(plan.lane), self._loss)
            self._loop_of[position] = self._loops[key]
        return self._loop_of[position]


class LinearEngine(ListEngine):
    """A product at listed cells, and its adjoint: the two halves of a Delta, for whoever applies the loss between."""

    _keeps_order = True

    def __init__(self, product: Product, cells: Array, dtype: np.dtype, n_threads: int) -> None:
        box = ListBox(product.shape_of(product.axes), cells, np.zeros(cells.shape[1], dtype))
        super().__init__(product, box, Beta(0), n_threads)

    def scores(self, operands: Operands) -> Array:
        """Return the product at each cell."""
        return self._loop(0).scores(operands, self._n_threads)

    def delta(self, operands: Operands, position: int, of_cells: Array) -> Array:
        """Contract a number for each cell with all the operands but one."""
        # At p = 0 the numerator is the values, contracted.
        request = Request(position, denominator=False)
        return self._loop(position).run(operands, request, self._n_threads, of_cells).numerator


class _Loop:
    """One tree, with what its kernels need."""

    def __init__(self, product: Product, plan: KernelPlan, tree: Tree, packings: list[Packing], loss: Beta) -> None:
        self._tree, self._packings, self._loss = tree, packings, loss
        self._dtype = dtype = tree.values.dtype
        self._order = [position for stage in plan.stages for position in stage]
        self._nest, sizes = _nest(product, plan, tree)
        self._owns_rows = [plan.axes[0] in indices and not tree.shares_roots for indices in product.operands]
        results = [step.result for step in self._nest.chain if step.result.loops]
        # Each running product has room for itself and for two weights.
        self._scratch_size = 3 * self._nest.width * sum(math.prod(sizes[i] for i in result.loops) for result in results)
        constants = dtype.type(loss.p), dtype.type(loss.floor(dtype))
        self._constants = np.array(sizes, np.uint32), *constants, tree.chunks, tree.first_cells
        self._kernels: dict[Request, Kernel] = {}
        self._longest_chunk = int(np.diff(tree.first_cells).max())

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kernels": {}}

    def source(self, request: Request) -> str:
        request = request._replace(position=self._order.index(request.position))
        return kernel_source(self._nest, request, self._loss)

    def scores(self, operands: Operands, n_threads: int) -> Array:
        xhats = np.empty_like(self._tree.values)
        self.run(operands, Request(self._order[0], numerator=False, denominator=False), n_threads, scores=xhats)
        return xhats

    def run(
        self,
        operands: Operands,
        request: Request,
        n_threads: int,
        values: Array | None = None,
        scores: Array | None = None,
    ) -> Sums:
        """Run a kernel, perhaps on other values than the tree's, given in the order of the list."""
        if request not in self._kernels:
            self._kernels[request] = compiled(self.source(request))
        kernel, packing, tree = self._kernels[request], self._packings[request.position], self._tree
        n_chunks = len(tree.chunks) - 1
        # Chunks that write different rows share one output. Otherwise each has a copy.
        stride = 0 if self._owns_rows[request.position] else packing.size
        size = packing.size + stride * (n_chunks - 1)
        outputs = [self._zeros(size if is_wanted else 0) for is_wanted in (request.numerator, request.denominator)]
        counter, losses = np.zeros(1, np.int64), np.zeros(n_chunks)
        if values is None:
            values = tree.values
        places = _NO_PLACES if tree.order is None else tree.order
        packed = [self._packings[n].pack(operands[n], request) for n in self._order]
        arguments = *outputs, stride, *self._constants, values, places, *tree.entities, *tree.children, *packed

        def work() -> None:
            xhats = scores
            if xhats is None:  # the loss reads a chunk's scores again, in a loop of its own
                xhats = np.empty(self._longest_chunk if request.loss else 0, self._dtype)
            kernel(counter, losses, self._zeros(self._scratch_size), xhats, *arguments)

        run_together(work, min(n_threads, n_chunks))
        numerator, denominator = (packing.unpack(output) if len(output) else 0.0 for output in outputs)
        return Sums(numerator, denominator, float(losses.sum()) if request.loss else 0.0)

    def _zeros(self, size: int) -> np.ndarray:
        return aligned_zeros(size, self._dtype) if size else np.empty(0, self._dtype)


def _nest(product: Product, plan: KernelPlan, tree: Tree) -> tuple[Nest, list[int]]:
    """Describe a plan by positions alone, so that like equations share kernels; also return the sizes."""
    dtype, lane = tree.values.dtype, plan.lane
    width, n_vectors = lane_width(1 if lane is None else product.sizes[lane], dtype.itemsize)
    # A lane index too long for one vector leaves a loop over vectors behind.
    looped = [index for index in product.latent if index != lane]
    if lane is not None and n_vectors > 1:
        looped.append(lane)
    number = {index: n for n, index in enumerate([*plan.axes, *looped])}
    sizes = [n_vectors if index == lane else product.sizes[index] for index in number]

    def layout(indices: set[int]) -> OperandForm:
        axes = tuple(number[index] for index in product.axes if index in indices)
        return OperandForm(axes, tuple(number[index] for index in looped if index in indices), lane in indices)

    latent = [set(product.latent_in(indices)) for indices in product.operands]
    chain: list[Multiplication] = []
    taken: list[int] = []
    for depth, stage in enumerate(plan.stages):
        # An operand is taken in at the first level that knows its axes. One without any comes before the roots.
        level = -1 if depth == 0 else sum(known < depth for known in tree.depths)
        for position in stage:
            taken.append(position)
            chain.append(Multiplication(level, layout(set(product.operands[position])), layout(carried(latent, taken))))
    return Nest(tree.depths, tuple(chain), width, dtype.name, tree.order is not None), sizes
