"""What a fit and its results need to know of `Cells`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset


class Samples(ABC):
    """Datasets that have been read, and some cells of their target."""

    target: str
    checked: dict[str, Dataset]  # with nothing hidden
    is_lone: bool  # the target came on its own, not in a dict
    undirected: Undirected  # the axes in which a cell and its mirror image are one sample
    cold_axes: tuple[int, ...]

    @property
    def whole_target(self) -> Dataset:
        """The target, with nothing hidden."""
        return self.checked[self.target]

    @property
    @abstractmethod
    def indices(self) -> Array:
        """The position of each sample on each axis."""

    @property
    @abstractmethod
    def y(self) -> Array:
        """The value of each sample."""

    @abstractmethod
    def visible_target(self, fitted_modes: Sequence[str] = ()) -> Dataset:
        """Return the target as a fit may see it."""

    @abstractmethod
    def visible_sides(self) -> dict[str, Dataset]:
        """Return the other datasets as a fit may see them."""

    @abstractmethod
    def __getitem__(self, key: Array) -> "Samples": ...
