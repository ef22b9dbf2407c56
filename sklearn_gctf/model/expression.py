"""The right side of an equation: sums, products and brackets of factors."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from sklearn_gctf._cached import cached_property


def _spell(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


@dataclass(frozen=True)
class Use:
    """One use of a factor, such as `A[user, r]`."""

    factor: str
    indices: tuple[str, ...]

    def __str__(self) -> str:
        return f"{_spell(self.factor)}[{', '.join(map(_spell, self.indices))}]"


Part: TypeAlias = "Use | Sum"
"""What a product multiplies: a factor, or a bracket."""


class Expanded(NamedTuple):
    """A product without brackets: its sign, and its places among the uses of a sum."""

    sign: int
    positions: tuple[int, ...]


@dataclass(frozen=True)
class Summand:
    """A product, which is added to its sum or subtracted from it."""

    parts: tuple[Part, ...]
    sign: int = 1

    def __str__(self) -> str:
        return " * ".join(f"({part})" if isinstance(part, Sum) else str(part) for part in self.parts)


@dataclass(frozen=True)
class Sum:
    """Products that are added up."""

    summands: tuple[Summand, ...]

    @classmethod
    def of(cls, *products: Iterable[Part]) -> "Sum":
        """Add up some products."""
        return cls(tuple(Summand(tuple(parts)) for parts in products))

    @cached_property
    def uses(self) -> tuple[Use, ...]:
        """Every use of a factor, from left to right."""
        return uses_in(part for summand in self.summands for part in summand.parts)

    @property
    def n_expanded(self) -> int:
        """The length of `expanded`, found without building it."""
        return sum(
            math.prod(part.n_expanded for part in summand.parts if isinstance(part, Sum)) for summand in self.summands
        )

    @property
    def n_multiplied(self) -> int:
        """The most factors in one of those products, likewise."""
        return max(
            sum(part.n_multiplied if isinstance(part, Sum) else 1 for part in summand.parts)
            for summand in self.summands
        )

    @cached_property
    def expanded(self) -> tuple[Expanded, ...]:
        """The products that multiplying out the brackets gives."""
        return tuple(self._expand(itertools.count()))

    def _expand(self, numbers: Iterator[int]) -> Iterator[Expanded]:
        """Multiply out the brackets. `numbers` gives each use its position, from left to right."""
        for summand in self.summands:
            options = [
                list(part._expand(numbers)) if isinstance(part, Sum) else [Expanded(1, (next(numbers),))]
                for part in summand.parts
            ]
            for chosen in itertools.product(*options):
                sign = summand.sign * math.prod(option.sign for option in chosen)
                yield Expanded(sign, tuple(position for option in chosen for position in option.positions))

    @cached_property
    def products(self) -> tuple[tuple[Use, ...], ...]:
        """The uses in each expanded product."""
        return tuple(tuple(self.uses[n] for n in positions) for _, positions in self.expanded)

    def signed_products(self) -> Iterator[tuple[int, tuple[Use, ...]]]:
        """Yield the sign and the uses of each expanded product."""
        return zip((sign for sign, _ in self.expanded), self.products, strict=True)

    def brackets(self) -> Iterator["Sum"]:
        """Yield the brackets of its products."""
        return (part for summand in self.summands for part in summand.parts if isinstance(part, Sum))

    def renamed(self, names: Iterator[str]) -> "Sum":
        """Give each use the next factor name."""

        def rename(part: Part) -> Part:
            return part.renamed(names) if isinstance(part, Sum) else Use(next(names), part.indices)

        return Sum(tuple(Summand(tuple(map(rename, summand.parts)), summand.sign) for summand in self.summands))

    def __str__(self) -> str:
        return " ".join(f"{'+' if summand.sign > 0 else '-'} {summand}" for summand in self.summands).removeprefix("+ ")


def uses_in(parts: Iterable[Part]) -> tuple[Use, ...]:
    """List the uses in some parts, from left to right."""
    return tuple(use for part in parts for use in (part.uses if isinstance(part, Sum) else [part]))


def indices_in(parts: Iterable[Part]) -> list[str]:
    """List the distinct indices of some parts, in order of first appearance."""
    return list(dict.fromkeys(index for use in uses_in(parts) for index in use.indices))


def index_sizes(uses: Sequence[Use], shapes: Iterable[Sequence[int]]) -> dict[str, int]:
    """Return the size of each index, given the factor's shape at each use."""
    return {
        index: size
        for use, shape in zip(uses, shapes, strict=True)
        for index, size in zip(use.indices, shape, strict=True)
    }


def without_wide_brackets(summands: Sequence[Summand], axes: Collection[str]) -> Iterator[Summand]:
    """Multiply out the brackets that have several axes, and keep the others."""
    for summand in summands:
        parts = summand.parts
        for n, part in enumerate(parts):
            if isinstance(part, Sum) and sum(index in axes for index in indices_in([part])) > 1:
                opened = [
                    Summand((*parts[:n], *inner.parts, *parts[n + 1 :]), summand.sign * inner.sign)
                    for inner in part.summands
                ]
                yield from without_wide_brackets(opened, axes)
                break
        else:
            yield summand
