"""Contractions of dense arrays, planned once with opt_einsum and replayed with little overhead."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import opt_einsum

from sklearn_gctf import limits
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.model.loops import loop_product
from sklearn_gctf.model.product import Indices

Step = Callable[..., Array]


class Contraction:
    """Multiply arrays and sum over the indices that `output` lacks.

    An index of `output` that no input has gets length 1, so that the result broadcasts.
    """

    def __init__(self, inputs: tuple[Indices, ...], output: Indices, sizes: Shape) -> None:
        self._sizes, self._arguments = sizes, (inputs, output, sizes)
        self._sums: list[tuple[int, Step]] = []
        self._pairs: list[tuple[int, int, bool, Step]] = []
        pending = list(inputs)
        # First sum over each index that only one input has. Then multiply the inputs, a pair at a time.
        for n, indices in enumerate(inputs):
            needed = set(output).union(*inputs[:n], *inputs[n + 1 :])
            if not needed.issuperset(indices):
                pending[n] = tuple(index for index in indices if index in needed)
                self._sums.append((n, self._summation(indices, pending[n])))
        for first, second in self._path(pending, output):
            b, a = pending.pop(second), pending.pop(first)
            # The array with the output's earlier index goes on the left, so the result needs no transposed copy.
            is_swapped = next((index in b for index in output if (index in a) != (index in b)), False)
            left, right = (b, a) if is_swapped else (a, b)
            step, result = self._pair(left, right, set(output).union(*pending), output)
            remedy = "Lower the rank, or ask for fewer cells."
            limits.check_memory(
                8 * self._size(result), "An intermediate product of the factors", in_python=remedy, option="rank"
            )
            self._pairs.append((first, second, is_swapped, step))
            pending.append(result)
        last = pending[0] if pending else ()
        self._order = tuple(last.index(index) for index in output if index in last)
        self._shape = tuple(sizes[index] if index in last else 1 for index in output)

    def __call__(self, *arrays: Array) -> Array:
        """Contract arrays with the planned indices. The result may be a view of one of them."""
        pending = list(arrays) or [np.ones(())]
        for n, step in self._sums:
            pending[n] = step(pending[n])
        for first, second, is_swapped, step in self._pairs:
            b, a = pending.pop(second), pending.pop(first)
            pending.append(step(b, a) if is_swapped else step(a, b))
        return pending[0].transpose(self._order).reshape(self._shape)

    def __reduce__(self) -> tuple[Callable[..., "Contraction"], tuple]:
        return contraction, self._arguments

    def _size(self, indices: Sequence[int]) -> int:
        return math.prod(self._sizes[index] for index in indices)

    def _path(self, inputs: list[Indices], output: Indices) -> list[list[int]]:
        """Return the pairs to multiply, as positions in a list that loses each pair and gains its product."""
        if len(inputs) < 3:
            return [[0, 1]] if len(inputs) == 2 else []
        sets = [frozenset(map(chr, indices)) for indices in inputs]
        sizes = {chr(index): size for index, size in enumerate(self._sizes)}
        search = opt_einsum.paths.optimal if len(inputs) < 5 else opt_einsum.paths.greedy
        path = search(sets, frozenset(map(chr, output)).intersection(frozenset().union(*sets)), sizes)
        return [sorted(pair) for pair in path]

    def _summation(self, indices: Indices, kept: Indices) -> Step:
        if indices[1:] == kept:
            # BLAS adds up rows several times faster than `sum` does.
            ones, shape = np.ones(self._sizes[indices[0]]), [self._sizes[index] for index in kept]
            return lambda a: np.dot(ones.astype(a.dtype, copy=False), a.reshape(len(a), -1)).reshape(shape)
        axes = tuple(n for n, index in enumerate(indices) if index not in kept)
        return lambda a: np.asarray(a.sum(axis=axes))

    def _pair(self, a: Indices, b: Indices, needed: set[int], output: Indices) -> tuple[Step, Indices]:
        """Plan one product of two arrays; return it with the indices of its result."""
        # As a stack of matrix products: (batch, left, summed) @ (batch, summed, right).
        summed = [index for index in a if index in b and index not in needed]
        batch = [index for index in a if index in b and index in needed]
        left, right = [index for index in a if index not in b], [index for index in b if index not in a]
        # A stack of very thin matrices gains less from BLAS than transposing it costs.
        is_thin = batch and min(map(self._size, (left, right, summed))) <= 2 and self._size(batch) >= 16
        if not summed or is_thin or (batch and not (left and right)):
            last = len(output)
            result = tuple(sorted(batch + left + right, key=lambda i: output.index(i) if i in output else last))
            letters = {index: opt_einsum.get_symbol(n) for n, index in enumerate(dict.fromkeys(a + b))}
            formula = "{},{}->{}".format(*("".join(map(letters.__getitem__, side)) for side in (a, b, result)))
            if by_loops := loop_product(a, b, result, self._sizes):
                return by_loops, result
            return (lambda x, y: np.asarray(np.einsum(formula, x, y))), result

        stack = (self._size(batch),) if batch else ()
        order_a, shape_a = [a.index(i) for i in batch + left + summed], (*stack, self._size(left), -1)
        order_b, shape_b = [b.index(i) for i in batch + summed + right], (*stack, -1, self._size(right))
        shape = [self._sizes[index] for index in batch + left + right]
        # A stack of strided matrices would miss BLAS.
        pack: Step = np.ascontiguousarray if batch else np.asarray

        def multiply(x: Array, y: Array) -> Array:
            x, y = x.transpose(order_a).reshape(shape_a), y.transpose(order_b).reshape(shape_b)
            return np.matmul(pack(x), pack(y)).reshape(shape)

        return multiply, tuple(batch + left + right)


@functools.lru_cache(maxsize=512)
def contraction(inputs: tuple[Indices, ...], output: Indices, sizes: Shape) -> Contraction:
    """Return the plan of a contraction. The fits of a search share it."""
    return Contraction(inputs, output, sizes)


def without(items: Sequence, position: int) -> tuple:
    """Drop one item."""
    return (*items[:position], *items[position + 1 :])


def contract(pairs: Sequence[tuple[Indices, Any]], output: Indices, sizes: Shape) -> Array:
    """Contract arrays, each with its indices."""
    arrays = [array for _, array in pairs]
    return plan_for(arrays, tuple(indices for indices, _ in pairs), output, sizes)(*arrays)


def plan_for(arrays: Sequence[Any], inputs: tuple[Indices, ...], output: Indices, sizes: Shape) -> Step:
    """Return the plan of a contraction of arrays like these, of which some may be sparse."""
    return _plan(inputs, tuple(isinstance(array, SparseFactor) for array in arrays), output, sizes)


class _Way(NamedTuple):
    """One way to be rid of a sparse input. The cheapest sorts first."""

    cost: int  # the numbers that it allocates
    position: int  # of the sparse input
    summed: Indices  # none, if it is simply made dense
    met: Indices  # the positions of the dense inputs that have those indices
    carried: Indices  # their other indices that are still needed


@functools.lru_cache(maxsize=512)
def _plan(inputs: tuple[Indices, ...], is_sparse: tuple[bool, ...], output: Indices, sizes: Shape) -> Step:
    """Be rid of one sparse array at a time, by multiplying it with the dense ones that it sums over."""
    if not any(is_sparse):
        return contraction(inputs, output, sizes)
    ways = (way for n, flag in enumerate(is_sparse) if flag for way in _ways(inputs, is_sparse, n, output, sizes))
    _, sparse, summed, met, carried = min(ways)

    # The inputs that it meets become one thin matrix. Its product with that then takes its place among the rest.
    kept = tuple(index for index in inputs[sparse] if index not in summed)
    rest = [n for n in range(len(inputs)) if n not in met]
    of_met = contraction(tuple(inputs[n] for n in met), summed + carried, sizes)
    of_rest = _plan(
        tuple(kept + carried if n == sparse else inputs[n] for n in rest),
        tuple(n != sparse and is_sparse[n] for n in rest),
        output,
        sizes,
    )
    row_axes = tuple(map(inputs[sparse].index, kept))
    n_summed = math.prod(sizes[index] for index in summed)
    thin_shape = tuple(sizes[index] for index in summed + carried)
    shape = tuple(sizes[index] for index in kept + carried)

    def run(*arrays: Any) -> Array:
        if summed:
            thin = spread(of_met(*(arrays[n] for n in met)), thin_shape)
            dense = arrays[sparse].times(row_axes, thin.reshape(n_summed, -1)).reshape(shape)
        else:
            dense = arrays[sparse].to_dense()
        return of_rest(*(dense if n == sparse else arrays[n] for n in rest))

    return run


def spread(array: Any, shape: Shape) -> Array:
    """Broadcast an array, which costs microseconds, unless it has the shape already."""
    return array if getattr(array, "shape", None) == shape else np.broadcast_to(array, shape)


def _ways(
    inputs: Sequence[Indices], is_sparse: Sequence[bool], sparse: int, output: Indices, sizes: Shape
) -> Iterator[_Way]:
    """Yield the ways to be rid of one sparse input."""

    def size(indices: Iterable[int]) -> int:
        return math.prod(sizes[index] for index in indices)

    yield _Way(64 * size(inputs[sparse]), sparse, (), (), ())  # the last resort
    others = [n for n in range(len(inputs)) if n != sparse]
    summable = [index for index in inputs[sparse] if index not in output]
    for count in range(1, len(summable) + 1):
        for summed in itertools.combinations(summable, count):
            met = tuple(n for n in others if not set(summed).isdisjoint(inputs[n]))
            of_met = {index for n in met for index in inputs[n]}
            kept = set(inputs[sparse]).difference(summed)
            if of_met.isdisjoint(kept) and not any(is_sparse[n] for n in met):
                needed = set(output).union(*(inputs[n] for n in others if n not in met))
                carried = tuple(sorted(of_met & needed))
                yield _Way((size(summed) + size(kept)) * size(carried), sparse, summed, met, carried)
