"""Write a candidate's equations, and give each factor the ridge of its part in them."""

import math
from dataclasses import replace

from sklearn_gctf._text import unused_name
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.fit.penalties import noise_level
from sklearn_gctf.losses import named_losses
from sklearn_gctf.model import Use, preset
from sklearn_gctf.model.expression import Sum, Summand
from sklearn_gctf.model.presets import Signed
from sklearn_gctf.selection.candidates import NONE, Candidate
from sklearn_gctf.selection.inputs import Inputs
from sklearn_gctf.selection.roles import Roles
from sklearn_gctf.solvers.alternating import HUGE

_TERM_RIDGE, _BY_AXIS_RIDGE = 0.005, 0.5  # weak, since a term may decide a cell on its own
_BY_PAIR_SHARE = 0.1  # of `alone`
_BUILT_BIAS = 3


class Writer:
    """A signed preset whose descriptions are the sources, followed by the terms."""

    def __init__(self, inputs: Inputs, target: Dataset, roles: Roles, candidate: Candidate) -> None:
        self._target, self._candidate, layout = target, candidate, inputs.layout
        self._sources = {own.name: own for own in roles.sources}
        names, reserved = (target.name, *roles.coupled), (*layout.model.modes, *roles.known)
        descriptions = {n: (own.mode, unused_name(f"{n}_column", layout.entities)) for n, own in self._sources.items()}
        self._model = preset(
            "complex" if inputs.is_directed and candidate.width else "cp",
            {name: layout.model.equation(name).axes for name in names},
            {name: layout.model.modes[name] for name in names},
            rank=1,
            signed=Signed(target.name, descriptions, reserved),
        )
        self._taken, self._of_terms = {*reserved, *self._model.factors}, dict[str, float]()
        self._plain, *others = self._model.equations
        if candidate.bias == NONE:
            others = [replace(own, right=Sum(tuple(filter(self._is_wanted, own.right.summands)))) for own in others]
        self._kept = Sum(tuple(filter(self._is_wanted, self._plain.right.summands)))
        summands = (*self._kept.summands, *(own for term in roles.terms for own in self._summands(term)))
        self.equations = replace(self._plain, right=Sum(summands)), *others

    @property
    def rank(self) -> int:
        """The candidate's width less its biases, so that rows fill whole vectors; or what the box can use."""
        shape, candidate = self._target.shape, self._candidate
        most = math.prod(shape) // max(shape) if len(shape) > 1 else 1
        return max(min(candidate.width - len(shape) * (candidate.bias != NONE), most), 1)

    def _is_wanted(self, summand: Summand) -> bool:
        uses = Sum((summand,)).uses
        if not all(self._model.is_linear_in(use.factor) for use in uses if use.factor not in self._sources):
            return self._candidate.width > 0 or self._target.ndim == 1
        source = self._sources.get(uses[0].factor)  # a bias on a constant would be a second intercept
        return self._candidate.bias != NONE and not (source and source.kind == "shared")

    def _summands(self, term: Term) -> list[Summand]:
        """Give a term a coefficient, and one for each entity of the axes that it lacks.

        Its flags also get one for each pair of such an entity and one of its own, if there are cells enough: what
        people do at a place, given that they went there.
        """
        axes, shape = self._plain.axes, self._target.shape
        others = [axis for axis in range(len(axes)) if axis not in term.axes]
        by: dict[tuple[int, ...], float] = {(): _TERM_RIDGE, **{(axis,): _BY_AXIS_RIDGE for axis in others}}
        if term.knots is None and term.dataset != self._target.name:
            most = min(self._target.box.summary.n_observed / 4, HUGE)
            pairs = ((own, axis) for own in term.axes for axis in others if shape[own] * shape[axis] < most)
            by |= dict.fromkeys(pairs, _BY_PAIR_SHARE * (self._candidate.alone or 1))
        summands = []
        for own, ridge in by.items():
            indices = tuple(axes[axis] for axis in own)
            name = unused_name("_".join([term.name, "by" if own else "weight", *indices]), self._taken)
            self._taken.add(name)
            self._of_terms[name] = ridge
            summands.append(Summand((Use(term.name, tuple(axes[axis] for axis in term.axes)), Use(name, indices))))
        return summands

    def ridges(self) -> dict[str, float]:
        """Return the ridges of the target's factors. Those left out are automatic."""
        candidate, ridges = self._candidate, dict(self._of_terms)
        if candidate.alone is None:
            return ridges
        noise = noise_level(Bulk.of(self._target.box), named_losses()[candidate.loss], candidate.link_weight)
        described = {own.mode for own in self._sources.values() if own.kind != "shared"}
        mode_of = dict(zip(self._plain.axes, self._target.modes, strict=True))
        for uses in self._kept.products:
            by_column = {use.indices[1]: self._sources[use.factor] for use in uses if use.factor in self._sources}
            for use in (use for use in uses if use.factor not in self._sources and use.indices):
                source = by_column.get(use.indices[0])
                if self._model.is_linear_in(use.factor):
                    ridge = candidate.bias * (_BUILT_BIAS / source.strength if source else 1)
                elif source is None:
                    ridge = noise * (candidate.free if mode_of.get(use.indices[0]) in described else candidate.alone)
                else:
                    ridge = noise * (1 if source.kind == "shared" else candidate.built / source.strength)
                ridges[use.factor] = ridge
        return {name: float(f"{ridge:.3g}") for name, ridge in ridges.items()}
