"""Sort the parts of one term by axis, so that each axis can have one operand."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sklearn_gctf._typing import Shape
from sklearn_gctf.model.expression import Part, Summand, index_sizes, indices_in, uses_in


class Sizes(NamedTuple):
    """What is known of an equation's factors."""

    axes: Sequence[str]
    shapes: Mapping[str, Shape]
    sparse: Collection[str]

    def of(self, parts: Iterable[Part]) -> dict[str, int]:
        """Return the size of each index."""
        uses = uses_in(parts)
        return index_sizes(uses, (self.shapes[use.factor] for use in uses))

    def sparse_indices(self, parts: Iterable[Part]) -> set[str]:
        """Return the indices of the sparse factors."""
        return set(indices_in(use for use in uses_in(parts) if use.factor in self.sparse))


@dataclass(frozen=True, eq=False)
class Grouped:
    """A term as a group of parts for each axis, and cores, which have none."""

    sign: int
    by_axis: tuple[tuple[Part, ...], ...]
    cores: tuple[Part, ...]
    outer: tuple[tuple[str, ...], ...]  # for each group, then each core, the latent indices that it shares
    sizes: Mapping[str, int]  # of those

    @property
    def is_network(self) -> bool:
        """Whether several latent indices join all of it together, as in Tucker, so that CP would be far wider."""
        reached = set(self.outer[0])
        for _ in self.outer:
            reached.update(*(indices for indices in self.outer if reached.intersection(indices)))
        return len(self.sizes) > 1 and all(self.outer) and len(reached) == len(self.sizes)


def group_by_axis(summand: Summand, known: Sizes) -> Grouped | None:
    """Group a term, or return None if a part has several axes, or a sparse factor would have to be an operand."""
    axes, sizes = known.axes, known.of(summand.parts)
    # There is a group for each axis, and then one for each core.
    groups: list[list[Part]] = [[] for _ in axes]
    for part in summand.parts:
        its_axes = [axes.index(index) for index in indices_in([part]) if index in axes]
        if len(its_axes) > 1:
            return None
        if its_axes:
            groups[its_axes[0]].append(part)
        else:
            groups.append([part])

    def shared(*numbers: int) -> tuple[str, ...]:
        """Return the latent indices that some groups have in common with the others."""
        rest = set(indices_in(part for n, group in enumerate(groups) if n not in numbers for part in group))
        theirs = indices_in(part for n in numbers for part in groups[n])
        return tuple(index for index in theirs if index in rest and index not in axes)

    def growth(axis: int, core: int) -> float:
        """Return how much wider the operand of an axis is once it takes in a core."""
        joining = set(shared(axis)).intersection(shared(core))
        if joining & known.sparse_indices(groups[axis] + groups[core]):
            return 0.0
        if shared(core) and not joining:
            return math.inf
        return math.prod(map(sizes.__getitem__, shared(axis, core))) / math.prod(map(sizes.__getitem__, shared(axis)))

    # Move cores into the axes' operands, the best first, for as long as that makes none wider.
    while options := [
        (growth(axis, core), not groups[axis], sizes.get(axes[axis], 0), axis, core)
        for axis in range(len(axes))
        for core in range(len(axes), len(groups))
    ]:
        ratio, _, _, axis, core = min(options)
        if ratio > 1:
            break
        groups[axis] += groups.pop(core)
    outer = tuple(map(shared, range(len(groups))))
    latent = {index: sizes[index] for indices in outer for index in indices}
    if known.sparse_indices(summand.parts) & latent.keys():
        return None
    return Grouped(
        summand.sign,
        tuple(map(tuple, groups[: len(axes)])),
        tuple(group[0] for group in groups[len(axes) :]),
        outer,
        latent,
    )
