"""Everything that a fit leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.symmetry import Pair
from sklearn_gctf.data.encoding import Encoder
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.engines.base import Latest
from sklearn_gctf.errors import InputError
from sklearn_gctf.losses import Beta, Loss, named_losses
from sklearn_gctf.model import Equation, Model
from sklearn_gctf.results.kept import Kept
from sklearn_gctf.results.view import View

_WATCHED = 1024  # entries of each factor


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
    losses: Mapping[str, str]  # by name, for the datasets that have a signed factor; the others go by `p`
    signed: tuple[str, ...]
    encoders: Mapping[str, Encoder]  # of the known factors that are `Attributes` or a `Similarity`

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def loss_of(self, dataset: str) -> Loss:
        """Return the loss of a dataset."""
        return named_losses()[self.losses[dataset]] if dataset in self.losses else Beta(self.p[dataset])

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
        return self._views[equation.dataset](self._view, equation, self.kept)

    @property
    def kept(self) -> Kept:
        """What requests have computed from the factors. It goes if one is replaced, or changed in its first rows."""
        marks = [(id(own), own.ravel("K")[:_WATCHED].tobytes()) for own in self.factors.values()]
        if (latest := vars(self).get("_kept")) is None or latest[0] != marks:
            latest = vars(self)["_kept"] = (
                marks,
                Kept([*self.factors.values(), *self.known.values(), *self.posterior.values()]),
            )
        return latest[1]

    @cached_property
    def _views(self) -> dict[str, Latest]:
        return {name: Latest() for name in self.model.datasets}

    def _view(self, equation: Equation, kept: Kept) -> View:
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
            self.loss_of(name),
            kept,
        )

    def find_mode(self, name: str | int | None) -> tuple[str, int | None]:
        """Resolve a mode, or an axis of the target (by default its first), to the mode and that axis."""
        view, axis = self.view(), None
        if not isinstance(name, str) or any(name in names for names in view.aliases):
            axis = view.axis(0 if name is None else name)
            name = view.modes[axis]
        if name not in self.entities:
            raise InputError(
                f'`mode` is "{name}", which is no mode of the model.', choices(name, self.entities), option="mode"
            )
        return name, axis

    def folded_axes(self, mode: str | int | None) -> tuple[str, dict[str, int]]:
        """Resolve a mode, or an axis of the target, to the mode and its axis in each dataset that has it."""
        (mode, axis), model = self.find_mode(mode), self.model
        axes = {name: names.index(mode) for name, names in model.modes.items() if mode in names}
        axes |= {} if axis is None else {self.target: axis}
        # A known factor's new rows lie along the index that the equations fold, the target's before any other's.
        for equation in sorted(
            (e for e in model.equations if e.dataset in axes), key=lambda e: e.dataset == self.target
        ):
            uses = equation.on_axis(axes[equation.dataset])
            axes |= {name: own for name, own in uses.values() if name in model.known and name not in model.datasets}
        return mode, axes

    def row_factors(self, mode: str) -> dict[str, int]:
        """Locate the rows of a mode's entities: the fitted factors that have it, and their axis for it.

        These are the target's factors, if it has any on the mode.
        """
        dimensions = self.model.dimensions
        on_mode = [name for name in self.factors if mode in dimensions[name]]
        of_target = [name for name in on_mode if name in self.model.equation(self.target).factors]
        return {name: dimensions[name].index(mode) for name in of_target or on_mode}
