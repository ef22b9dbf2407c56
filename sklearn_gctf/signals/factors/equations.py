"""Write a candidate's equations, and give each factor the ridge of its part in them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sklearn_gctf._text import unused_name
from sklearn_gctf.data.encoding import sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.fit.penalties import noise_level
from sklearn_gctf.losses import named_losses
from sklearn_gctf.model import Equation, Model, Use, preset
from sklearn_gctf.model.expression import Sum, Summand
from sklearn_gctf.model.presets import Signed
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.signals.factors.candidates import POISSON, SOFTMAX, Candidate
from sklearn_gctf.solvers.alternating import HUGE, WIDE

_TERM_RIDGE, _BY_AXIS_RIDGE = 0.005, 0.5  # weak, since a term may decide a cell on its own
_BY_PAIR_SHARE = 0.1  # of the candidate's `alone_ridge`
_BUILT_BIAS = 3  # times the ridge of a plain bias
_STEPS_A_SOLVE, _FEWEST_SOLVES = 10, 6
_TOL = 1e-4
_BY_POSTERIOR = {"loss": None, "solver": "vb", "side_share": 10, "n_init": 3}  # "vb" finds its own rank


def roles_for(candidate: Candidate, problem: Problem) -> Roles:
    """Return the roles that a candidate uses."""
    roles, schema = problem.roles, problem.schema
    if candidate.loss == POISSON:
        return Roles(coupled=roles.counts)
    if not candidate.has_known_factors:
        return Roles()
    coupled = roles.coupled if candidate.is_coupled else ()
    modes = {mode for name in (schema.target, *coupled) for mode in schema.modes[name]}
    used, terms = [], () if candidate.loss == SOFTMAX else roles.terms
    for source in roles.sources:
        strength = source.strength or candidate.doubtful_strength
        if strength and source.mode in modes:
            used.append(replace(source, strength=strength))
    if candidate.is_for_clusters:
        used = [source for source in used if source.kind != sources.PATTERN]
        terms = tuple(term for term in terms if term.dataset != schema.target)
    return Roles(tuple(used), terms, coupled)


class Writer:
    """Writes one candidate: a signed preset whose descriptions are the sources, followed by the terms."""

    def __init__(self, candidate: Candidate, problem: Problem, roles: Roles) -> None:
        self._candidate, self._problem = candidate, problem
        self._sources = {source.name: source for source in roles.sources}
        reserved = (*problem.schema.modes, *roles.known)
        self._preset = self._write_preset(roles, reserved)
        self._taken = {*reserved, *self._preset.factors}
        self._term_ridges: dict[str, float] = {}

        of_target, *of_sides = self._preset.equations
        if not candidate.has_biases:
            of_sides = [replace(equation, right=self._wanted_part(equation)) for equation in of_sides]
        self._axes, self._rows_and_biases = of_target.axes, self._wanted_part(of_target)
        summands = list(self._rows_and_biases.summands)
        for term in roles.terms:
            summands += self._write_term(term)
        self.equations = replace(of_target, right=Sum(tuple(summands))), *of_sides

    def parameters(self) -> dict[str, Any]:
        """Return the parameters of the `CoupledTensorFactorizer` that the candidate is."""
        candidate = self._candidate
        return {
            "model": "\n".join(map(str, self.equations)),
            "target": self._problem.schema.target,
            "rank": self._rank,
            **(_BY_POSTERIOR if candidate.loss == POISSON else {"loss": candidate.loss}),
            "link_weight": candidate.link_weight,
            "ridge": self._ridges(),
            "max_iter": self._sweeps,
            "tol": 0 if candidate.loss == SOFTMAX else _TOL,
            **({"init": "random"} if candidate.is_for_clusters else {}),
        }

    @property
    def _rank(self) -> int:
        """The candidate's width less its biases, so that rows fill whole vectors; or what the box can use."""
        shape = self._problem.target.shape
        n_biases = len(shape) if self._candidate.has_biases else 0
        most = math.prod(shape) // max(shape)
        return max(min(self._candidate.width - n_biases, most), 1)

    @property
    def _sweeps(self) -> int:
        """The candidate's sweeps; far fewer where wide factors are solved in turn, since each then does more."""
        candidate, problem = self._candidate, self._problem
        if candidate.is_solved_in_turn(problem) and sum(problem.target.shape) * self._rank >= WIDE:
            return max(candidate.sweeps // _STEPS_A_SOLVE, _FEWEST_SOLVES)
        return candidate.sweeps

    def _write_preset(self, roles: Roles, reserved: tuple[str, ...]) -> Model:
        schema = self._problem.schema
        datasets = schema.target, *roles.coupled
        descriptions = {
            source.name: (source.mode, unused_name(f"{source.name}_column", schema.entities))
            for source in roles.sources
        }
        return preset(
            "complex" if self._problem.schema.is_directed and self._candidate.has_rows else "cp",
            {name: schema.axes[name] for name in datasets},
            {name: schema.modes[name] for name in datasets},
            rank=1,
            signed=Signed(schema.target, descriptions, reserved),
        )

    def _wanted_part(self, equation: Equation) -> Sum:
        """Keep the summands of a preset's equation that the candidate has."""
        return Sum(tuple(filter(self._is_wanted, equation.right.summands)))

    def _is_wanted(self, summand: Summand) -> bool:
        uses = Sum((summand,)).uses
        is_bias = all(self._preset.is_linear_in(use.factor) for use in uses if use.factor not in self._sources)
        if not is_bias:
            return self._candidate.has_rows or self._problem.target.ndim == 1  # a vector has no bias but its rows
        source = self._sources.get(uses[0].factor)
        is_second_intercept = source is not None and source.kind == sources.SHARED
        return self._candidate.has_biases and not is_second_intercept

    def _write_term(self, term: Term) -> Iterator[Summand]:
        """Multiply a term by each of its coefficients, and note their ridges."""
        known = Use(term.name, tuple(self._axes[axis] for axis in term.axes))
        for axes, ridge in self._coefficients_of(term).items():
            indices = tuple(self._axes[axis] for axis in axes)
            name = unused_name("_".join([term.name, "by" if axes else "weight", *indices]), self._taken)
            self._taken.add(name)
            self._term_ridges[name] = ridge
            yield Summand((known, Use(name, indices)))

    def _coefficients_of(self, term: Term) -> dict[tuple[int, ...], float]:
        """Return the ridge of each of a term's coefficients, by the axes that it varies along.

        A term has one coefficient, and one for each entity of the axes that it lacks. Its flags also get one for each
        pair of such an entity and one of its own, if there are cells enough: what people do at a place, given that they
        went there.
        """
        target = self._problem.target
        lacking = [axis for axis in range(target.ndim) if axis not in term.axes]
        ridges: dict[tuple[int, ...], float] = {(): _TERM_RIDGE}
        ridges |= {(axis,): _BY_AXIS_RIDGE for axis in lacking}
        if term.knots is None and term.dataset != target.name:
            most_pairs = min(target.box.summary.n_observed / 4, HUGE)
            for pair in itertools.product(term.axes, lacking):
                if target.shape[pair[0]] * target.shape[pair[1]] < most_pairs:
                    ridges[pair] = _BY_PAIR_SHARE * self._candidate.alone_ridge
        return ridges

    def _ridges(self) -> dict[str, float]:
        """Return the ridges of the target's factors. Those left out are automatic."""
        candidate, ridges = self._candidate, dict(self._term_ridges)
        if candidate.has_automatic_ridges:
            return ridges
        if candidate.loss == SOFTMAX:  # whose biases keep their automatic ridges
            fitted = [use.factor for use in self._rows_and_biases.uses if use.factor not in self._sources]
            return {name: candidate.alone_ridge for name in fitted if not self._preset.is_linear_in(name)}
        bulk = Bulk.of(self._problem.learnt.box)
        noise = noise_level(bulk, named_losses()[candidate.loss], candidate.link_weight)
        for uses in self._rows_and_biases.products:
            source_of_column = {
                use.indices[1]: self._sources[use.factor] for use in uses if use.factor in self._sources
            }
            for use in uses:
                is_intercept = not use.indices
                if use.factor not in self._sources and not is_intercept:
                    ridges[use.factor] = self._ridge_of(use, source_of_column.get(use.indices[0]), noise)
        return {name: float(f"{ridge:.3g}") for name, ridge in ridges.items()}  # users read them in `members_`

    def _ridge_of(self, use: Use, source: Source | None, noise: float) -> float:
        """Return the ridge of a fitted factor. If it weighs the columns of a source, that is given."""
        candidate = self._candidate
        if self._preset.is_linear_in(use.factor):
            return candidate.bias_ridge * (_BUILT_BIAS / source.strength if source else 1)
        if source is not None:
            return noise * (1 if source.kind == sources.SHARED else candidate.built_ridge / source.strength)
        described = {other.mode for other in self._sources.values() if other.kind != sources.SHARED}
        mode_of = dict(zip(self._axes, self._problem.schema.target_modes, strict=True))
        return noise * (candidate.free_ridge if mode_of.get(use.indices[0]) in described else candidate.alone_ridge)
