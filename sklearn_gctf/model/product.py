"""An equation with numbers for names: all that an engine knows of the model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sklearn_gctf._typing import Shape

Indices = tuple[int, ...]


class ClassicalForm(NamedTuple):
    """The position of each axis's matrix in a CP or Tucker product, and that of the Tucker core."""

    matrices: Indices
    core: int | None


@dataclass(frozen=True)
class Product:
    """The product of some operands, summed over every index from `ndim` on.

    A factor that an equation repeats is two operands here.
    """

    ndim: int
    operands: tuple[Indices, ...]
    sizes: Shape

    @classmethod
    def of(cls, axes: Sequence[Hashable], indices: Sequence[Sequence[Hashable]], shapes: Sequence[Shape]) -> "Product":
        """Number the indices of some operands: the axes first, then the others as they appear, and None last."""
        sizes: dict[Hashable, int] = {}
        for of_operand, shape in zip(indices, shapes, strict=True):
            sizes.update(zip(of_operand, shape, strict=True))
        order = list(dict.fromkeys([*axes, *sorted(sizes, key=lambda index: index is None)]))
        operands = tuple(tuple(map(order.index, of_operand)) for of_operand in indices)
        return cls(len(axes), operands, tuple(int(sizes[index]) for index in order))

    @property
    def axes(self) -> Indices:
        """The indices that the dataset has."""
        return tuple(range(self.ndim))

    @property
    def latent(self) -> Indices:
        """The indices that are summed."""
        return tuple(range(self.ndim, len(self.sizes)))

    def shape_of(self, indices: Indices) -> Shape:
        """Return the shape of an array with these indices."""
        return tuple(self.sizes[index] for index in indices)

    def axes_in(self, indices: Indices) -> Indices:
        """Keep the indices that are axes."""
        return tuple(index for index in indices if index < self.ndim)

    def latent_in(self, indices: Indices) -> Indices:
        """Keep the indices that are latent."""
        return tuple(index for index in indices if index >= self.ndim)

    def resized(self, shape: Shape) -> "Product":
        """Return the same product on a box of another shape."""
        return replace(self, sizes=(*shape, *self.sizes[self.ndim :]))

    def twin(self, indices: Indices) -> Indices:
        """Rename the latent indices for a second copy of the product, as in `Xhat ** 2`."""
        return tuple(index if index < self.ndim else index + len(self.latent) for index in indices)

    @property
    def twin_sizes(self) -> Shape:
        """`sizes`, extended to the indices of `twin`."""
        return self.sizes + self.sizes[self.ndim :]

    def classical_form(self) -> ClassicalForm | None:
        """Recognise CP and Tucker."""
        # Both have exactly one operand on each axis, which is a matrix with one latent index.
        users = [[n for n, indices in enumerate(self.operands) if axis in indices] for axis in self.axes]
        matrices = tuple(positions[0] for positions in users)
        latent = [self.latent_in(self.operands[n]) for n in matrices]
        if any(len(positions) > 1 or len(self.operands[positions[0]]) != 2 for positions in users) or not all(latent):
            return None
        cores = [n for n in range(len(self.operands)) if n not in matrices]
        if not cores:
            return ClassicalForm(matrices, None) if len(set(latent)) == 1 else None
        is_tucker = len(cores) == 1 and sorted(self.operands[cores[0]]) == sorted(indices[0] for indices in latent)
        return ClassicalForm(matrices, cores[0]) if is_tucker else None
