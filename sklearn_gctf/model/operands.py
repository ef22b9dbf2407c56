"""The operands of a product, as functions of the factors."""

import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.sparse_factor import as_dense
from sklearn_gctf.model.contraction import plan_for, spread, without
from sklearn_gctf.model.expression import Sum, Use


class Multiplication:
    """A contraction of arrays with named indices, planned for the first that it is given. The result broadcasts."""

    def __init__(self, inputs: Sequence[Sequence[str]], output: Sequence[str]) -> None:
        self._inputs, self._output = inputs, output
        self._plan: Callable[..., Array] | None = None
        if list(map(tuple, inputs)) == [tuple(output)]:
            self._plan = as_dense

    def __call__(self, *arrays: Any) -> Array:
        """Contract arrays of the planned shapes."""
        if self._plan is None:
            sizes = dict.fromkeys(self._output, 1)
            for indices, array in zip(self._inputs, arrays, strict=True):
                sizes.update(zip(indices, array.shape, strict=True))
            numbered = tuple(tuple(map(list(sizes).index, indices)) for indices in self._inputs)
            self._plan = plan_for(arrays, numbered, tuple(range(len(self._output))), tuple(sizes.values()))
        return self._plan(*arrays)


def multiply(uses: Sequence[tuple[Sequence[str], Any]], output: Sequence[str]) -> Array:
    """Contract arrays with named indices, once."""
    return Multiplication([indices for indices, _ in uses], output)(*(array for _, array in uses))


class _Term(NamedTuple):
    """A product of some factors, perhaps with a Delta before them."""

    sign: int
    factors: tuple[str, ...]
    multiply: Multiplication


@dataclass(frozen=True, eq=False)
class Block:
    """A sum of products, contracted to some indices. `place` selects as many entries of its operand."""

    content: Sum
    indices: tuple[str, ...]
    shape: Shape
    place: tuple[Any, ...] = (...,)

    @cached_property
    def _terms(self) -> list[_Term]:
        return [
            _Term(sign, tuple(use.factor for use in uses), Multiplication([use.indices for use in uses], self.indices))
            for sign, uses in self.content.signed_products()
        ]

    @cached_property
    def adjoints(self) -> dict[str, list[_Term]]:
        """For each factor, what takes a Delta of the block to each of its uses."""
        by_factor = defaultdict(list)
        for sign, uses in self.content.signed_products():
            for n, use in enumerate(uses):
                others = without(uses, n)
                multiplication = Multiplication([self.indices, *(other.indices for other in others)], use.indices)
                by_factor[use.factor].append(_Term(sign, tuple(other.factor for other in others), multiplication))
        return dict(by_factor)

    def value(self, factors: Mapping[str, Any]) -> Any:
        """Compute the block. The result broadcasts, and may be a factor itself."""
        total: Any = None
        for sign, names, multiplication in self._terms:
            term = multiplication(*map(factors.__getitem__, names)) if names else 1.0
            term = term if sign > 0 else -term
            total = term if total is None else total + term
        return total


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

    @cached_property
    def formula(self) -> str:
        """All that its value depends on, besides those."""
        with np.printoptions(threshold=sys.maxsize):
            return repr((self.shape, self.blocks))

    def forward(self, factors: Mapping[str, Any], dtype: Any = np.float64) -> Any:
        """Compute the operand."""
        if self.factor is not None:
            return factors[self.factor]
        operand = np.zeros(self.shape, dtype)
        for block, shape, is_shared in self._places:
            value = block.value(factors)
            if shape != block.shape and not isinstance(value, float):
                value = spread(value, block.shape).reshape(shape)
            operand[block.place] = operand[block.place] + value if is_shared else value
        return operand

    @cached_property
    def _places(self) -> list[tuple[Block, Shape, bool]]:
        """Each block with the shape of its place, and whether an earlier one may have been put there."""
        whole, places = np.broadcast_to(0, self.shape), [str(block.place) for block in self.blocks]
        return [(block, whole[block.place].shape, places[n] in places[:n]) for n, block in enumerate(self.blocks)]

    @cached_property
    def _blocks_of(self) -> dict[str, list[Block]]:
        return {name: [block for block in self.blocks if name in block.adjoints] for name in self.factors}

    def adjoint(
        self, delta: Any, factor: str, factors: Mapping[str, Any], squares: Callable[[str], Any] | None = None
    ) -> Any:
        """Carry a Delta of the operand on to one of its factors, by the chain rule. The result broadcasts.

        With `squares`, which gives the squared entries of a factor, the Delta is a curvature.
        """
        if self.factor is not None or not getattr(delta, "ndim", 0):
            return delta
        total: Any = None
        for block in self._blocks_of[factor]:
            of_block = spread(delta, self.shape)[block.place].reshape(block.shape)
            for sign, names, multiplication in block.adjoints[factor]:
                term = multiplication(of_block, *map(squares or factors.__getitem__, names))
                # A curvature has the square of the sign.
                term = term if sign > 0 or squares else -term
                total = term if total is None else total + term
        return total

    def columns(self, factor: str) -> slice | None:
        """Return the columns of a matrix that are a factor's own, if that is the factor's only part in it."""
        with_factor = [
            (block, sign, uses)
            for block in self.blocks
            for sign, uses in block.content.signed_products()
            if any(use.factor == factor for use in uses)
        ]
        (block, sign, uses), *others = with_factor
        stands_alone = not others and sign == 1 and uses == (Use(factor, block.indices),)
        has_columns = len(self.shape) == 2 and isinstance(block.place[-1], slice)
        return block.place[-1] if stands_alone and has_columns else None
