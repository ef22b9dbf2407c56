"""Everything that a fit leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.symmetry import Pair
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.model import Model
from sklearn_gctf.results.view import View


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted model: plain data, with no engine or kernel, so that it pickles and saves."""

    model: Model
    target: str
    entities: Mapping[str, Entities]
    factors: Factors
    known: Factors
    posterior: Factors  # under "vb", the gamma shape of each entry, whose mean is in `factors`
    links: Array | None  # the target's cells that a top list leaves out, packed; None if they are distributed
    undirected: tuple[Pair, ...]  # the axes of the target in which a cell and its mirror image are one link
    took_masks: bool  # `fit` was given `masks`, which a search does not pass on to its scorer
    column_names: Mapping[str, tuple[str | None, ...]]  # what each dataset's container called its axes
    unused: tuple[str, ...]
    p: Mapping[str, float]
    weights: Mapping[str, float]
    prior: float
    scales: Mapping[str, float]
    ridges: Mapping[str, float]  # empty without a ridge
    link_weight: float
    solver: str
    loss: float
    curve: list[float]

    def aliases(self, dataset: str) -> tuple[tuple[str, ...], ...]:
        """List the names that each axis answers to: its own, its column's, and its mode's if that is used once."""
        modes = self.model.modes[dataset]
        axes = self.model.equation(dataset).axes if dataset in self.model.datasets else modes
        others = zip(
            self.column_names[dataset], (mode if modes.count(mode) == 1 else None for mode in modes), strict=True
        )
        return tuple(
            (axis, *(n for n in names if n and n not in axes)) for axis, names in zip(axes, others, strict=True)
        )

    def view(self, dataset: str | None = None) -> View:
        """Return the scores of a dataset; by default, of the target."""
        equation = self.model.equation(self.target if dataset is None else dataset)
        name, factors = equation.dataset, {**self.known, **self.factors}
        return View(
            equation,
            self.model.modes[name],
            self.aliases(name),
            tuple(self.entities[mode] for mode in self.model.modes[name]),
            tuple(factors[factor] for factor in equation.factors),
            tuple(self.posterior.get(factor) for factor in equation.factors),
            self.links if name == self.target else None,
            self.undirected if name == self.target else (),
        )

    def find_mode(self, name: str | int | None) -> tuple[str, int | None]:
        """Resolve a mode, or an axis of the target (by default its first), to the mode and that axis."""
        view, axis = self.view(), None
        if not isinstance(name, str) or any(name in names for names in view.aliases):
            axis = view.axis(0 if name is None else name)
            name = view.modes[axis]
        if name not in self.entities:
            raise ValueError(f'`mode` is "{name}", which is no mode of the model. {choices(name, self.entities)}')
        return name, axis

    def mode_with_rows(self, name: str | int | None) -> str:
        """Resolve a mode as `find_mode` does, and refuse one that only known factors have."""
        mode = self.find_mode(name)[0]
        if not self.row_factors(mode):
            raise ValueError(
                f'No fitted factor has the mode "{mode}", so its entities have no rows. Name another with `mode=`; '
                "`predict_links` and `top_links` score new entities of this one from their known factors."
            )
        return mode

    def loadings(self, name: str | int | None) -> tuple[str, Array]:
        """Return a mode, and a matrix with a row for each of its entities."""
        mode = self.mode_with_rows(name)
        return mode, side_by_side(self.factors, self.row_factors(mode))

    def row_factors(self, mode: str) -> dict[str, int]:
        """Locate the rows of a mode's entities: the fitted factors that have it, and their axis for it.

        These are the target's factors, if it has any on the mode.
        """
        dimensions = self.model.dimensions
        on_mode = [name for name in self.factors if mode in dimensions[name]]
        of_target = [name for name in on_mode if name in self.model.equation(self.target).factors]
        return {name: dimensions[name].index(mode) for name in of_target or on_mode}


def side_by_side(factors: Mapping[str, Array], row_axes: Mapping[str, int]) -> Array:
    """Join what some factors hold for each entity into one row."""
    parts = [np.moveaxis(factors[name], axis, 0) for name, axis in row_axes.items()]
    return np.hstack([part.reshape(len(part), -1) for part in parts])
