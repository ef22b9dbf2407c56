"""New entities once they are folded in, and the views that score them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.labels.ids import exact_index
from sklearn_gctf.results.state import Fitted, side_by_side
from sklearn_gctf.results.view import View


@dataclass(frozen=True, eq=False)
class Folded:
    """New entities of one mode, with their rows of every factor on it."""

    fitted: Fitted
    mode: str
    axes: Mapping[str, int]  # for each dataset on the mode, the axis that the new entities are on
    entities: Entities
    factors: Factors  # fitted and known
    posterior: Factors
    links: Array | None
    dtype: np.dtype
    is_at_both_ends: bool = False  # some dataset had new entities on another axis of their mode

    def rows(self) -> Array:
        """Return the new rows of the mode's factors, side by side."""
        return side_by_side(self.factors, self.fitted.row_factors(self.mode)).astype(self.dtype)

    def view(self, dataset: str | None = None) -> View:
        """Return the scores of a dataset for the new entities."""
        view = self.fitted.view(dataset)
        equation, name = view.equation, view.equation.dataset
        if name not in self.axes:
            raise ValueError(f'"{name}" has no axis of mode "{self.mode}", so it has no scores for its new entities.')
        operands, posterior, entities = list(view.operands), list(view.posterior), list(view.entities)
        for n in equation.on_axis(self.axes[name]):
            operands[n] = rows_of(self.factors, equation.factors[n], name)
            posterior[n] = self.posterior.get(equation.factors[n])
        entities[self.axes[name]] = self.entities
        return replace(
            view,
            operands=tuple(operand.astype(self.dtype, copy=False) for operand in operands),
            posterior=tuple(posterior),
            entities=tuple(entities),
            links=self.links if name == self.fitted.target else None,
            origin=view,
        )

    def view_by_label(self, dataset: str | None = None) -> View:
        """Return the scores of cells that are named by label: new entities that came at both ends may be at either."""
        view = self.view(dataset)
        if not self.is_at_both_ends:
            return view
        uses = {axis: view.equation.on_axis(axis) for axis, mode in enumerate(view.modes) if mode == self.mode}
        factors = [view.equation.factors[n] for own in uses.values() for n in own]
        is_by_rows = len(factors) == len(set().union(*uses.values())) and self.factors.keys() >= set(factors)
        if not is_by_rows:
            return view
        fitted, old = self.fitted.view(dataset), self.fitted.entities[self.mode]
        operands, posterior, entities = list(view.operands), list(view.posterior), list(view.entities)
        places = self.entities.places_in(old)
        for axis, own in uses.items():
            # A fitted entity that is in the new data too has its new row on the folded axis alone.
            is_folded = axis == self.axes[view.equation.dataset]
            new = np.flatnonzero(is_folded | (places < 0))
            kept = np.setdiff1d(np.arange(len(old)), places[new])
            entities[axis] = Entities(exact_index([*self.entities.labels[new], *old.labels[kept]]), is_labelled=True)
            for n, (factor, at) in own.items():
                rows = self.factors[factor].take(new, at), fitted.operands[n].take(kept, at)
                operands[n] = np.concatenate(rows, at, dtype=self.dtype)
                if (shapes := fitted.posterior[n]) is not None:
                    posterior[n] = np.concatenate([self.posterior[factor].take(new, at), shapes.take(kept, at)], at)
        return replace(view, operands=tuple(operands), posterior=tuple(posterior), entities=tuple(entities), links=None)


def rows_of(factors: Factors, factor: str, dataset: str) -> Array:
    """Return a factor that a dataset needs. Only a known one can be lacking."""
    if factor not in factors:
        raise ValueError(f'"{dataset}" needs the known factor "{factor}" for the new entities. Add its rows to `X`.')
    return factors[factor]
