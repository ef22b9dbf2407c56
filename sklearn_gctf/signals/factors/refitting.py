"""Write one member again, for other data of the same kind. Its target may be distributed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn_gctf._text import quoted
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.errors import InputError
from sklearn_gctf.problem.reading import read_problem_like
from sklearn_gctf.problem.roles import roles_like
from sklearn_gctf.problem.task import Task
from sklearn_gctf.signals.factors.candidates import SOFTMAX, Candidate, affordable_width
from sklearn_gctf.signals.factors.equations import Writer
from sklearn_gctf.signals.factors.members import known_dataset, modelled_datasets
from sklearn_gctf.signals.factors.signal import FactorSignal

_FOR_CLUSTERS = Candidate("logistic", 64, 2, link_weight=5, has_known_factors=False)
"""Stands in for a softmax model, whose batches need all the links on one machine."""


def rewrite_member(
    member: FactorSignal, candidate: Candidate, task: Task, given: Given, modes: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the parameters of a factorizer, with ridges for the size of the new data, and the datasets that it takes.

    What the member derived from its target is left out, since it would be as large as the target.
    """
    schema = member.schema
    by_name: Mapping[str, Any] = given.X if reading.is_collection(given.X) else {schema.target: given.X}
    if by_name.keys() != schema.modes.keys():
        raise InputError(f"The fit had the datasets {quoted(schema.modes)}, not {quoted(by_name)}.", "Pass those.")
    problem = read_problem_like(given, modes, schema, task)
    if candidate.loss == SOFTMAX and problem.target.is_distributed:
        candidate = _FOR_CLUSTERS
    roles = roles_like(member.roles, problem.roles, problem.schema)
    if not candidate.has_known_factors:
        roles = replace(roles, terms=())
    candidate = replace(candidate, width=affordable_width(candidate, problem))
    datasets: dict[str, Any] = modelled_datasets(problem, roles)
    for name, role in roles.known.items():
        # Descriptions go in as they came, so that the member can encode those of new entities.
        datasets[name] = by_name[name] if name in schema.encoders else known_dataset(role, problem)
    return Writer(candidate, problem, roles).parameters() | {"init": "random"}, datasets
