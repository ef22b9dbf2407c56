"""Fit a candidate to some training cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import as_box
from sklearn_gctf.fit import memory
from sklearn_gctf.fit.fitting import Fitting
from sklearn_gctf.fit.setup import Given, read_setup
from sklearn_gctf.results.average import Member
from sklearn_gctf.selection.candidates import NONE, POISSON, Candidate, is_solved_in_turn
from sklearn_gctf.selection.equations import Writer
from sklearn_gctf.selection.inputs import Inputs, labels_of, member_settings
from sklearn_gctf.selection.roles import Roles
from sklearn_gctf.solvers.alternating import WIDE

_TOL = 1e-4

_STEPS_A_SOLVE, _FEWEST_SOLVES = 10, 6
_BY_POSTERIOR = {"loss": None, "solver": "vb", "side_share": 10, "n_init": 3}  # "vb" finds its own rank


@dataclass(frozen=True, eq=False)
class Training:
    """The cells of the target that a fit may see, and the roles that side data has beside them."""

    inputs: Inputs
    target: Dataset
    roles: Roles
    shared: dict[tuple, Any] = field(default_factory=dict)  # the members' known factors, held once

    @cached_property
    def known(self) -> dict[str, Dataset]:
        """Every source and term, as a dataset."""
        layout, found = self.inputs.layout, {}
        for source in self.roles.sources:
            labels = *labels_of(layout, (source.mode,)), None
            found[source.name] = replace(
                Dataset.unnamed(source.name, as_box(source.rows)), labels=labels, is_derived=True
            )
        for term in self.roles.terms:
            table = self.target if term.dataset == layout.target else self.inputs.datasets[term.dataset]
            found[term.name] = replace(Dataset.unnamed(term.name, term.of(table.local)), labels=table.labels)
        return found

    def roles_of(self, candidate: Candidate) -> Roles:
        """Return the roles that a candidate uses."""
        if candidate.loss == POISSON:
            return Roles(coupled=self.roles.counts)
        if not candidate.width or candidate.built == NONE:
            return Roles()
        roles = self.roles if candidate.is_coupled else replace(self.roles, coupled=())
        modes = {mode for name in (self.target.name, *roles.coupled) for mode in self.inputs.layout.model.modes[name]}
        sources = (
            replace(own, strength=own.strength or candidate.benefit) for own in roles.sources if own.mode in modes
        )
        return replace(roles, sources=tuple(own for own in sources if own.strength))


def written(training: Training, candidate: Candidate) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """Return the parameters of the `CoupledTensorFactorizer` that a candidate is, and its datasets."""
    roles, target = training.roles_of(candidate), training.target
    writer = Writer(training.inputs, target, roles, candidate)
    parameters = {
        "model": "\n".join(map(str, writer.equations)),
        "target": target.name,
        "rank": writer.rank,
        **(_BY_POSTERIOR if candidate.loss == POISSON else {"loss": candidate.loss}),
        "link_weight": candidate.link_weight,
        "ridge": writer.ridges(),
        "max_iter": _sweeps(candidate, target, writer.rank),
        "tol": _TOL,
    }
    coupled = {name: training.inputs.datasets[name] for name in roles.coupled}
    return parameters, {target.name: target, **coupled, **{name: training.known[name] for name in roles.known}}


def fit_member(
    training: Training, candidate: Candidate, seed: int, n_threads: int, on_sweep: Callable[[], object]
) -> Member:
    """Fit a candidate as that factorizer would."""
    parameters, datasets = written(training, candidate)
    parameters["random_state"] = seed
    settings = member_settings(n_threads=n_threads, **parameters)
    setup = read_setup(Given(datasets), None, settings, {})
    memory.check_fit(setup, settings, False)
    fitted = Fitting(setup, settings, None, on_sweep).fit(None)
    known = {name: training.shared.setdefault((name, own.dtype), own) for name, own in fitted.known.items()}
    return Member(parameters, replace(fitted, known=known))


def _sweeps(candidate: Candidate, target: Dataset, rank: int) -> int:
    """Return a candidate's sweeps: far fewer where wide factors are solved in turn."""
    is_few = is_solved_in_turn(candidate, target) and sum(target.shape) * rank >= WIDE
    return max(candidate.sweeps // _STEPS_A_SOLVE, _FEWEST_SOLVES) if is_few else candidate.sweeps


def to_common_scale(inputs: Inputs, candidate: Candidate) -> tuple[float, float]:
    """Return the slope and the intercept that put a candidate's scores on the scale in which they are mixed.

    For links that is the log-odds. The other losses give shares instead, so 0 is mapped to the odds of the average
    cell, and a half to evens.
    """
    if not inputs.task.has_links:
        return 1.0, 0.0
    if candidate.loss == "logistic":
        return 1.0, -math.log(candidate.link_weight)
    summary = inputs.target.box.summary
    odds = max(math.log(summary.n_zeros / summary.n_links), 2.0)
    return 2 * odds, -odds
