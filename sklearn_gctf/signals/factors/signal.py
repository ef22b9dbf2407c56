"""A factor model as a signal, and its recipe."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from sklearn_gctf._typing import Array
from sklearn_gctf.data.encoding import sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.model.expression import Use
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.results.explanations import equation_parts
from sklearn_gctf.results.parts import Part
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import EquationView
from sklearn_gctf.signals.base import FACTORS, Effort, FitContext, Recipe, Signal, odds_of_shares
from sklearn_gctf.signals.factors import sizes
from sklearn_gctf.signals.factors.candidates import SOFTMAX, Candidate, candidates_for
from sklearn_gctf.signals.factors.equations import roles_for
from sklearn_gctf.signals.factors.members import fit_member
from sklearn_gctf.signals.factors.new_rows import fold_in_member
from sklearn_gctf.signals.factors.records import member_from_record, member_to_record
from sklearn_gctf.signals.factors.warm_start import Earlier


@dataclass(frozen=True)
class FactorRecipe(Candidate, Recipe):
    """A candidate, as the search sees it."""

    kind = FACTORS
    is_slow = learns_from_trial = runs_on_clusters = True

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["FactorRecipe"]:
        """List the factor models that suit a problem."""
        return [
            sizes.for_softmax(cls(**asdict(candidate)), problem, effort, is_trial=True)
            for candidate in candidates_for(problem, effort)
        ]

    @property
    def baseline(self) -> str | None:
        """Biases alone are the simple rule for values."""
        return None if self.has_rows else "biases"

    def folds_in_slowly(self, schema: Schema) -> bool:
        """Under the softmax loss a new entity is a rival in every fibre, and complex rows take many sweeps."""
        return self.loss == SOFTMAX or (self.has_rows and schema.is_directed)

    def sides_read(self, problem: Problem) -> set[str]:
        """Return the side datasets that have a role in it."""
        return roles_for(self, problem).datasets - {problem.schema.target}

    def common_scale(self, problem: Problem) -> tuple[float, float]:
        """Return the slope and the intercept that make its scores log-odds of a link or, for values, values."""
        if not problem.task.has_links:
            return 1.0, 0.0
        if self.loss == "logistic":
            return 1.0, -math.log(self.link_weight)
        if self.loss == SOFTMAX:  # logarithms of chances, but for a level
            return 1.0, 2 * odds_of_shares(problem)[1]
        return odds_of_shares(problem)

    def wider(self, problem: Problem, effort: Effort) -> "FactorRecipe | None":
        """Return a wider copy, if the data can bear one and the effort can afford it."""
        return sizes.widened(self, problem, effort)

    def for_final_fit(self, problem: Problem, effort: Effort) -> "FactorRecipe":
        """Give a softmax model the width and the sweeps that its trial could not afford."""
        return sizes.for_softmax(self, problem, effort, is_trial=False)

    def going_on_from(self, earlier: Signal, changed_share: float) -> "FactorRecipe":
        """Start from the earlier factors."""
        assert isinstance(earlier, FactorSignal)
        return _GoingOn(**asdict(self), earlier=Earlier(earlier.fitted, changed_share))

    def fit(self, problem: Problem, context: FitContext) -> "FactorSignal":
        """Fit the model."""
        return self._fit_from(None, problem, context)

    def _fit_from(self, earlier: Earlier | None, problem: Problem, context: FitContext) -> "FactorSignal":
        roles = roles_for(self, problem)
        parameters, fitted = fit_member(self, problem, roles, context, earlier)
        # The model holds the sources' rows now.
        roles = replace(roles, sources=tuple(replace(source, rows=None) for source in roles.sources))
        return FactorSignal(problem.schema, parameters, fitted, roles)


@dataclass(frozen=True)
class _GoingOn(FactorRecipe):
    """A recipe for one fit, which starts from an earlier one. No plan holds it."""

    earlier: Earlier | None = None

    def fit(self, problem: Problem, context: FitContext) -> "FactorSignal":
        """Go on from the earlier model."""
        return self._fit_from(self.earlier, problem, context)


@dataclass(frozen=True, eq=False)
class FactorSignal(Signal):
    """A fitted factor model, and the way that the user's side data becomes its known factors."""

    name = "factors"
    recipe_type = FactorRecipe

    schema: Schema  # of the user's data
    parameters: dict[str, Any]  # of its factorizer in `members_`
    fitted: Fitted
    roles: Roles
    other_view: EquationView | None = None  # if it scores other entities than the fitted ones

    @property
    def _view(self) -> EquationView:
        return self.other_view or self.fitted.view()

    @property
    def words(self) -> str:
        """Its rank, its loss, the ridges of its first factors and the weight of its links."""
        model, parameters = self.fitted.model, self.parameters
        loss = parameters["loss"] or "Poisson"
        multiplied = [name for name in model.factors if not model.is_linear_in(name)]
        if not multiplied:
            return f"biases, {loss} loss"
        words = f"factors of rank {parameters['rank']}, {loss} loss"
        # An automatic ridge is not listed.
        ridges = dict.fromkeys(f"{parameters['ridge'][name]:g}" for name in multiplied if name in parameters["ridge"])
        if ridges:
            words += f", ridge {' and '.join(list(ridges)[:2])}"
        if parameters["link_weight"] != 1:
            words += f", links weighted {parameters['link_weight']:g}"
        return words

    @property
    def sides(self) -> list[str]:
        """The side datasets that have a role in it."""
        return [name for name in self.schema.sides if name in self.roles.datasets]

    @property
    def scores(self) -> Scores:
        """The scores of its equation."""
        return self._view.scores

    def averaged(self, axes: Sequence[int]) -> "FactorSignal":
        """Give some axes the mean of their rows."""
        return replace(self, other_view=self._view.averaged(axes))

    def fold_in(self, placement: Placement, n_threads: int) -> "FactorSignal":
        """Solve for the rows of new entities."""
        return replace(self, other_view=fold_in_member(self.schema, self.fitted, self.roles, placement, n_threads))

    def parts(self, cell: Array, detailed_axis: str | None) -> list[Part]:
        """Split a score by term and attribute, under the user's names for datasets and columns."""
        known = self.roles.known

        def name_columns(use: Use, index: str, positions: Array) -> list[Any]:
            source = known[use.factor]
            assert isinstance(source, Source)  # a term has the target's axes, and no columns
            if detailed_axis not in (None, *use.indices):
                return [None] * len(positions)
            return _column_names(self.schema, source, positions, in_detail=detailed_axis is not None)

        constants = {source.name for source in self.roles.sources if source.kind == sources.SHARED}
        parts = []
        for part in equation_parts(self.fitted, self._view, cell, name_columns):
            datasets = [known[name].dataset for name in part.datasets if name not in constants]
            parts.append(part._replace(datasets=tuple(dict.fromkeys(datasets))))
        return parts

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"parameters": self.parameters, **member_to_record(self.schema, self.fitted, self.roles)}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "FactorSignal":
        """Put it together."""
        return cls(schema, record["parameters"], *member_from_record(schema, record))


def _column_names(schema: Schema, source: Source, positions: Array, in_detail: bool) -> list[Any]:
    """Name some columns of a source: by attribute or by label, or None where they mix several."""
    if source.kind == sources.DESCRIPTION:
        encoder = schema.encoders[source.dataset]
        names = encoder.attribute_details if in_detail else encoder.attribute_names
        return [names[position] for position in positions]
    # Only in a table of two modes, one of which the target lacks, is a column one entity, such as a tag.
    modes = schema.modes[source.dataset]
    if source.encoder is None or len(modes) != 2 or set(modes) <= set(schema.target_modes):
        return [None] * len(positions)
    mode = modes[1 - modes.index(source.mode)]
    entities = [source.encoder.attribute_names[position] for position in positions]
    labels = schema.entities[mode].labels.take([entity for entity in entities if entity is not None]).tolist()
    names_in_turn = iter([f"{mode}: {label}" for label in labels] if in_detail else labels)
    return [None if entity is None else next(names_in_turn) for entity in entities]
