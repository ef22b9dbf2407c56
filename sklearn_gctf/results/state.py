"""Everything that the fit of one factor model leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Factors
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.engines.base import Latest
from sklearn_gctf.losses import Beta, Loss, named_losses
from sklearn_gctf.model import Model
from sklearn_gctf.model.structure import Equation
from sklearn_gctf.results.kept import Kept
from sklearn_gctf.results.view import EquationView

_WATCHED = 1024  # entries of each factor


def schema_fields(model: Model) -> dict[str, Any]:
    """Return the fields of a `Schema` that follow from a model's equations."""
    axes = {equation.dataset: equation.axes for equation in model.equations}
    return {"modes": model.modes, "axes": axes, "known": model.known}


@dataclass(frozen=True, eq=False)
class Fitted(PicklesFields):
    """A fitted model: plain data, with no engine or kernel, so that it pickles and saves."""

    schema: Schema
    model: Model
    factors: Factors
    known: Factors
    posterior: Factors  # under "vb", the gamma shape of each entry, whose mean is in `factors`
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

    @property
    def dtype(self) -> np.dtype:
        """The type of the factors."""
        return self.factors[self.model.factors[0]].dtype

    def loss_of(self, dataset: str) -> Loss:
        """Return the loss of a dataset."""
        return named_losses()[self.losses[dataset]] if dataset in self.losses else Beta(self.p[dataset])

    def view(self, dataset: str | None = None) -> EquationView:
        """Return the scores of a dataset; by default, of the target."""
        equation = self.model.equation(self.schema.target if dataset is None else dataset)
        return self._latest_views[equation.dataset](self._build_view, equation, self.kept)

    @property
    def kept(self) -> Kept:
        """What requests have computed from the factors. It goes if one is replaced, or changed in its first rows."""
        marks = [(id(factor), factor.ravel("K")[:_WATCHED].tobytes()) for factor in self.factors.values()]
        earlier_marks, kept = vars(self).get("_kept", (None, None))
        if marks != earlier_marks:
            kept = Kept([*self.factors.values(), *self.known.values(), *self.posterior.values()])
            vars(self)["_kept"] = marks, kept
        return kept

    @cached_property
    def _latest_views(self) -> dict[str, Latest]:
        return {name: Latest() for name in self.model.datasets}

    def _build_view(self, equation: Equation, kept: Kept) -> EquationView:
        factors = {**self.known, **self.factors}
        return EquationView(
            layout=self.schema.layout(equation.dataset),
            equation=equation,
            factors=tuple(factors[name] for name in equation.factors),
            posterior=tuple(self.posterior.get(name) for name in equation.factors),
            loss=self.loss_of(equation.dataset),
            kept=kept,
        )

    def folded_axes(self, name: str | int | None) -> tuple[str, dict[str, int]]:
        """Resolve a mode, or an axis of the target, to the mode and its axis in each dataset that has it."""
        model = self.model
        mode, axes = self.schema.folded_axes(name)
        # A known factor's new rows lie along the index that the equations fold. The target's comes last, and so wins.
        equations = [equation for equation in model.equations if equation.dataset in axes]
        equations.sort(key=lambda equation: equation.dataset == self.schema.target)
        for equation in equations:
            for factor, axis in equation.on_axis(axes[equation.dataset]).values():
                if factor in model.known and factor not in model.datasets:
                    axes[factor] = axis
        return mode, axes

    def row_factors(self, mode: str) -> dict[str, int]:
        """Locate the rows of a mode's entities: the fitted factors that have it, and their axis for it.

        These are the target's factors, if it has any on the mode.
        """
        dimensions = self.model.dimensions
        on_mode = [name for name in self.factors if mode in dimensions[name]]
        of_target = [name for name in on_mode if name in self.model.equation(self.schema.target).factors]
        return {name: dimensions[name].index(mode) for name in of_target or on_mode}
