"""Write the kernel for a loop nest. Only positions reach the source, never a user's names.

Going down the tree, the kernel builds the running products `t0, t1, ...`; the last is `xhat`. Coming
back up, it carries each cell's weight back through them (`n3, n2, ...` for the numerator and `d3, d2,
...` for the denominator) until it reaches the operand whose Deltas are wanted.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sklearn_gctf.engines.base import Request
from sklearn_gctf.losses import Beta
from sklearn_gctf.model.product import Indices


class OperandForm(NamedTuple):
    """How an array is stored: by these axes, then these latent indices, then perhaps a vector."""

    axes: Indices
    loops: Indices
    has_lanes: bool


class Multiplication(NamedTuple):
    """One multiplication of the running product, at a level of the tree; -1 is above the roots."""

    level: int
    operand: OperandForm
    result: OperandForm


class Nest(NamedTuple):
    """All that a kernel's source depends on. Axes are numbered in loop order; sizes are arguments."""

    depths: tuple[int, ...]
    chain: tuple[Multiplication, ...]
    width: int
    dtype: str
    is_permuted: bool  # values and scores are in the order of the list, which is not the tree's


@dataclass(frozen=True)
class _Tensor:
    """A local variable, or a place in an array."""

    name: str
    layout: OperandForm
    start: str | None = None  # its offset in the array `name`; None for a local variable


@functools.lru_cache(maxsize=1024)
def kernel_source(nest: Nest, request: Request, loss: Beta) -> str:
    """Return the kernel for the operand at `request.position` of the chain. One for no Delta writes out `xhat`."""
    return _Writer(nest, request, loss).source()


class _Writer:
    """Writes one kernel, line by line."""

    def __init__(self, nest: Nest, request: Request, loss: Beta) -> None:
        self.nest, self.request, self.loss = nest, request, loss
        self.lines: list[str] = []
        self.indent = 1
        self.deltas = [delta for delta in ("numerator", "denominator") if getattr(request, delta)]
        # A Delta of the bare values, or of ones, can skip the running product.
        has_formula = any(getattr(loss.formulas, delta) not in ("x", "one") for delta in self.deltas)
        self.needs_xhat = request.loss or not self.deltas or has_formula

    def source(self) -> str:
        nest = self.nest
        arguments = {
            "counter": "writes(int64)",
            "losses": "writes(float64)",
            "scratch": "writes(real)",
            "xhats": "writes(real)",
            "numerators": "writes(real)",
            "denominators": "writes(real)",
            "chunk_stride": "int64",
            "sizes": "reads(uint32)",
            "p": "real",
            "floor": "real",
            "chunks": "reads(uint32)",
            "first_cells": "reads(uint32)",
            "values": "reads(real)",
            "places": "reads(uint32)",
            **{f"entities{axis}": "reads(uint32)" for axis in range(nest.depths[-1])},
            **{f"children{level}": "reads(uint32)" for level in range(len(nest.depths) - 1)},
            **{f"operand{n}": "reads(real)" for n in range(len(nest.chain))},
        }
        self.emit("one, zero = real(1), real(0)")
        self.lay_out_memory()
        self.emit("chunk = claim(counter)")
        with self.block("while chunk < len(losses):"):
            if self.request.loss:
                self.emit("first = first_cells[chunk]")
            self.level(-1)
            if self.request.loss:
                self.chunk_loss()
            self.emit("chunk = claim(counter)")
        head = [
            f"real = {nest.dtype}",
            f"load, splat = vectors(real, {nest.width})",
            f"SIGNATURE = ({', '.join(arguments.values())})",
            "",
            f"def kernel({', '.join(arguments)}):",
        ]
        return "\n".join([*head, *self.lines, ""])

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.indent + line)

    @contextlib.contextmanager
    def block(self, *headers: str) -> Iterator[None]:
        for header in headers:
            self.emit(header)
            self.indent += 1
        yield
        self.indent -= len(headers)

    def loops(self, indices: Sequence[int]) -> contextlib.AbstractContextManager[None]:
        return self.block(*(f"for i{index} in range(size{index}):" for index in indices))

    def lay_out_memory(self) -> None:
        """Read the sizes, and give a place in `scratch` to each product that does not fit in a variable."""
        # An offset is computed from the sizes of all an operand's indices but its first axis.
        with_size: set[int] = set()
        for step in self.nest.chain:
            with_size.update(step.operand.axes[1:], step.operand.loops)
        for index in sorted(with_size):
            self.emit(f"size{index} = int64(sizes[{index}])")

        end = "0"
        for n, step in enumerate(self.nest.chain):
            if not step.result.loops:
                continue
            prefixes = ["t"] + [delta[0] for delta in self.deltas if n >= self.request.position]
            n_vectors = " * ".join(f"size{index}" for index in step.result.loops)
            for prefix in prefixes:
                self.emit(f"at_{prefix}{n} = {end}")
                end = f"at_{prefix}{n} + {n_vectors} * {self.nest.width}"

    def running(self, prefix: str, n: int) -> _Tensor:
        """Return the running product ("t") after the nth multiplication, or a weight ("n" or "d") of its shape."""
        layout = self.nest.chain[n].result
        return _Tensor("scratch", layout, f"at_{prefix}{n}") if layout.loops else _Tensor(f"{prefix}{n}", layout)

    def operand(self, n: int) -> _Tensor:
        return _Tensor(f"operand{n}", self.nest.chain[n].operand, "")

    def level(self, level: int) -> None:
        """Write the work on one node, around the loop over its children."""
        wanted = self.request.position
        steps = [n for n, step in enumerate(self.nest.chain) if step.level == level]

        # Down: take this level's operands into the running product.
        for n in steps:
            if self.needs_xhat or n < wanted:
                self.contract(self.running("t", n), self.with_earlier(n, self.operand(n)))

        if level == len(self.nest.depths) - 1:
            self.cell(level)
        else:
            if steps and steps[-1] >= wanted:  # the children add their weights to these, which start at zero
                for delta in self.deltas:
                    self.contract(self.running(delta[0], steps[-1]), [_Tensor("zero", OperandForm((), (), False))])
            self.children(level + 1)

        # Up: carry the weights back, as far as the wanted operand.
        for n in reversed(steps):
            if n >= wanted:
                for delta in self.deltas:
                    self.carry_back(delta, n, level)

    def carry_back(self, delta: str, n: int, level: int) -> None:
        """Take a weight back through the nth multiplication or, at the wanted operand, add it to the output."""
        weight = self.running(delta[0], n)
        if n > self.request.position:
            is_above = self.nest.chain[n - 1].level < level  # then this node's siblings add to it too
            self.contract(self.running(delta[0], n - 1), [weight, self.operand(n)], add=is_above)
        else:
            output = replace(self.operand(n), name=f"{delta}s", start="chunk * chunk_stride")
            self.contract(output, self.with_earlier(n, weight), add=True)

    def with_earlier(self, n: int, tensor: _Tensor) -> list[_Tensor]:
        """Pair a tensor with the running product before the nth multiplication, if there is one."""
        return [self.running("t", n - 1), tensor] if n else [tensor]

    def children(self, level: int) -> None:
        """Write the loop over the nodes of a level that are under the current one, or in the current chunk."""
        starts, parent = (f"children{level - 1}", f"node{level - 1}") if level else ("chunks", "chunk")
        with self.block(f"for node{level} in range({starts}[{parent}], {starts}[{parent} + 1]):"):
            for axis in range(self.nest.depths[level - 1] if level else 0, self.nest.depths[level]):
                self.emit(f"i{axis} = int64(entities{axis}[node{level}])")
            self.level(level)

    def cell(self, level: int) -> None:
        """Write the work on one cell: its score, or the weights that go back up the tree."""
        last = len(self.nest.chain) - 1
        place = f"places[node{level}]" if self.nest.is_permuted else f"node{level}"
        if not self.deltas:
            self.emit(f"xhats[{place}] = t{last}")
            return
        if self.request.numerator:
            self.emit(f"x = values[{place}]")
        if self.needs_xhat:
            self.emit(f"xhat = t{last}")
            if not self.request.numerator:
                self.emit("x = zero")
            if self.request.loss:
                self.emit(f"xhats[node{level} - first] = xhat")
            for line in self.loss.cell_code(self.request.numerator, self.request.denominator, with_loss=False).lines:
                self.emit(line)
        for delta in self.deltas:
            self.emit(f"{delta[0]}{last} = {delta if self.needs_xhat else getattr(self.loss.formulas, delta)}")

    def chunk_loss(self) -> None:
        """Write the loss as a flat loop over the chunk's cells: there its logarithms are vectorised."""
        self.emit("data, loss = values[first : first_cells[chunk + 1]], 0.0")
        with self.block("for j in range(len(data)):"):
            self.emit("x, xhat = data[j], xhats[j]")
            for line in self.loss.cell_code(self.request.numerator, self.request.denominator, with_loss=True).lines:
                self.emit(line)
        self.emit("losses[chunk] = loss")

    def contract(self, out: _Tensor, inputs: list[_Tensor], add: bool = False) -> None:
        """Write `out = product of inputs`, or `out +=`, summed over the indices that `out` lacks."""
        summed = sorted({index for tensor in inputs for index in tensor.layout.loops} - set(out.layout.loops))
        has_lanes = any(tensor.layout.has_lanes for tensor in inputs)
        value = " * ".join(map(self.read, inputs))
        with self.loops(out.layout.loops):
            if summed:
                partial = "vector" if has_lanes else "number"
                self.emit(f"{partial} = {'splat(zero)' if has_lanes else 'zero'}")
                with self.loops(summed):
                    self.emit(f"{partial} = {partial} + {value}")
                value = partial
            if has_lanes != out.layout.has_lanes:
                value = f"total({value})" if has_lanes else f"splat({value})"
            if add:
                value = f"{self.read(out)} + {value}"
            if out.start is not None and out.layout.has_lanes:
                self.emit(f"store({out.name}, {self.offset(out)}, {value})")
            else:
                self.emit(f"{self.read(out)} = {value}")

    def read(self, tensor: _Tensor) -> str:
        """Return the expression for a tensor's current entry or vector."""
        if tensor.start is None:
            return tensor.name
        offset = self.offset(tensor)
        return f"load({tensor.name}, {offset})" if tensor.layout.has_lanes else f"{tensor.name}[{offset}]"

    def offset(self, tensor: _Tensor) -> str:
        """Return the expression for its place in a flat, C-ordered array."""
        offset = ""
        for index in tensor.layout.axes + tensor.layout.loops:
            offset = f"({offset} * size{index} + i{index})" if offset else f"i{index}"
        if offset and tensor.layout.has_lanes:
            offset += f" * {self.nest.width}"
        return " + ".join(part for part in (tensor.start, offset) if part) or "0"
