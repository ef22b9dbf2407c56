"""The operands of a product, as functions of the factors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.model.contraction import contract, without
from sklearn_gctf.model.expression import Sum, Use


def multiply(uses: Sequence[tuple[Sequence[str], Any]], output: Sequence[str], shape: Shape) -> Array:
    """Contract arrays with named indices. The result broadcasts to `shape`."""
    sizes = dict(zip(output, shape, strict=True))
    for indices, array in uses:
        sizes.update(zip(indices, array.shape, strict=True))
    number = {index: n for n, index in enumerate(sizes)}
    pairs = [(tuple(number[index] for index in indices), array) for indices, array in uses]
    return contract(pairs, tuple(range(len(output))), tuple(sizes.values()))


@dataclass(frozen=True, eq=False)
class Block:
    """A sum of products, contracted to some indices. `place` selects as many entries of its operand."""

    content: Sum
    indices: tuple[str, ...]
    shape: Shape
    place: tuple[Any, ...] = (...,)

    def value(self, factors: Mapping[str, Any]) -> Array:
        """Compute the block."""
        total: Any = None
        for sign, uses in self.content.signed_products():
            found = multiply([(use.indices, factors[use.factor]) for use in uses], self.indices, self.shape)
            found = found if sign > 0 else -found
            total = found if total is None else total + found
        return np.broadcast_to(total, self.shape)


@dataclass(frozen=True, eq=False)
class Operand:
    """A factor as it is, or else blocks that are added into an array of zeros."""

    shape: Shape
    blocks: tuple[Block, ...] = ()
    factor: str | None = None

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """The factors that it depends on."""
        if self.factor is not None:
            return (self.factor,)
        return tuple(dict.fromkeys(use.factor for block in self.blocks for use in block.content.uses))

    def forward(self, factors: Mapping[str, Any], dtype: Any = np.float64) -> Any:
        """Compute the operand."""
        if self.factor is not None:
            return factors[self.factor]
        operand = np.zeros(self.shape, dtype)
        for block in self.blocks:
            operand[block.place] += block.value(factors).reshape(operand[block.place].shape)
        return operand

    def adjoint(
        self, delta: Any, factor: str, factors: Mapping[str, Any], squares: Callable[[str], Any] | None = None
    ) -> Any:
        """Carry a Delta of the operand on to one of its factors, by the chain rule. The result broadcasts.

        With `squares`, which gives the squared entries of a factor, the Delta is a curvature.
        """
        if self.factor is not None or np.ndim(delta) == 0:
            return delta
        total: Any = 0.0
        for block in self.blocks:
            for sign, uses in block.content.signed_products():
                for n in (n for n, use in enumerate(uses) if use.factor == factor):
                    own = np.broadcast_to(delta, self.shape)[block.place].reshape(block.shape)
                    others = [(use.indices, (squares or factors.get)(use.factor)) for use in without(uses, n)]
                    found = multiply([(block.indices, own), *others], uses[n].indices, factors[factor].shape)
                    total = total + found if sign > 0 or squares else total - found
        return total

    def columns(self, factor: str) -> slice | None:
        """Return the columns of a matrix that are a factor's own, if that is the factor's only part in it."""
        found = [
            (block, product)
            for block in self.blocks
            for product in block.content.signed_products()
            if any(u.factor == factor for u in product[1])
        ]
        (block, product), *others = found
        is_own = (
            len(self.shape) == 2
            and not others
            and product == (1, (Use(factor, block.indices),))
            and isinstance(block.place[-1], slice)
        )
        return block.place[-1] if is_own else None
