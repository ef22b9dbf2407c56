"""Read the arguments of `LinkPredictor.fit` into a `Problem`, once."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data import encoding
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.checks import check_observed
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import Encoder
from sklearn_gctf.data.known import Known, known_factor
from sklearn_gctf.data.labels import naming
from sklearn_gctf.data.labels.alignment import align
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.links import known_links
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.given import Given, in_one_dtype, read_given, visible_target, with_encoded
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.problem.distributed import settle_on_sample
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import side_roles
from sklearn_gctf.problem.sample import draw_entities, on_drawn
from sklearn_gctf.problem.task import Task
from sklearn_gctf.problem.timing import Question, settle_times
from sklearn_gctf.problem.windows import says_something_before, windows_of


def read_problem(
    given: Given,
    y: Any = None,
    target: str | None = None,
    modes: Any = None,
    question: Question | None = None,
    most_links: float = math.inf,
    random: np.random.Generator | None = None,
) -> Problem:
    """Check the data, put it on common entities, and find the task and the roles of the side data.

    Of a distributed target, a `random` sample of about `most_links` is brought into memory.
    """
    schema, datasets, descriptions, encoded_rows = _read(given, y, target, modes)
    observed, question = datasets[schema.target], question or Question()
    schema = replace(schema, undirected=observed.measure_undirected(schema.target_modes))
    task, drawn, fetched = Task.of(observed), None, None
    if observed.is_distributed:
        drawn = draw_entities(schema, datasets, most_links, random or np.random.default_rng(0))
        schema, datasets, fetched = settle_on_sample(schema, datasets, question, drawn)
    else:
        schema, datasets = settle_times(replace(schema, links=known_links(observed)), datasets, question)
    roles = side_roles(schema, task, datasets, encoded_rows)
    observed = datasets.pop(schema.target)
    covered = {name: _described_entities(dataset, schema) for name, dataset in descriptions.items()}
    problem = Problem(schema, task, observed, task.for_signals(observed), datasets, descriptions, roles, covered)
    if fetched is not None:
        in_memory = replace(problem, target=fetched, learnt=task.for_signals(fetched), _shared={})
        problem = replace(problem, sample=on_drawn(in_memory, drawn).problem)
    return _without_late_sides(problem) if schema.target in schema.timelines else problem


def _described_entities(description: Dataset, schema: Schema) -> Array:
    entities = schema.entities[schema.modes[description.name][0]]
    if description.labels[0] is None or not entities.is_merged:
        return np.ones(len(entities), bool)
    return positions_in(description.labels[0], entities.labels) >= 0


def _without_late_sides(problem: Problem) -> Problem:
    """Leave out the side tables that begin too late for any test to tell how they should count."""
    window = next(windows_of(problem.in_memory), None)
    for name, side in problem.in_memory.sides.items():
        if window and problem.schema.is_cut_with_target(name) and not says_something_before(side, window):
            warning = InputWarning(
                f'"{name}" has no row before the tested period at the end of "{problem.schema.target}", so nothing '
                "shows what it foretells, and it is left out.",
                "Check that both count time alike, or give a shorter horizon.",
                dataset=name,
                option="horizon",
            )
            warnings.warn(warning, stacklevel=4)
            problem = problem.without(name)
    return problem


def read_problem_like(given: Given, modes: Any, earlier: Schema, task: Task) -> Problem:
    """Read other data for an earlier fit's task. No cell of its target is looked at, so that may be distributed."""
    schema, datasets, descriptions, encoded_rows = _read(given, None, earlier.target, modes)
    schema = replace(schema, undirected=earlier.undirected, timelines=earlier.timelines)
    roles = side_roles(schema, task, datasets, encoded_rows)
    observed = datasets.pop(schema.target)
    return Problem(schema, task, observed, task.as_learnt(observed), datasets, descriptions, roles)


def _read(
    given: Given, y: Any, target: str | None, modes: Any
) -> tuple[Schema, dict[str, Dataset], dict[str, Dataset], dict[str, Known]]:
    """Return a schema that knows no link yet, the aligned tables, and the descriptions as they came and as rows."""
    if reading.is_collection(given.X):
        sides = {name: value for name, value in given.X.items() if name != (target or next(iter(given.X)))}
        reading.check_local(sides, "A side dataset of LinkPredictor", "Compute it: only the target may be distributed.")
    datasets, target = read_given(given, y, target, reading.name_if_lone(target, modes))
    declared = naming.declared_modes(datasets, modes)
    descriptions = {name: dataset for name, dataset in datasets.items() if dataset.description is not None}
    encoders = _learn_encoders(given, descriptions, datasets[target], declared[target])
    datasets, declared = with_encoded(datasets, declared, encoders)

    tables = {name: dataset for name, dataset in datasets.items() if name not in descriptions}
    axes, modes_of = naming.preset_names(tables, declared, target)
    described = naming.described_modes({name: declared[name] for name in descriptions}, modes_of)
    naming.warn_if_guessed(tables, declared, target, f"Pass `modes` if these are not the modes you mean: {modes_of}")
    datasets[target] = visible_target(given, datasets[target], modes_of[target])
    naming.check_joined(modes_of, target, modes_of)
    for name in tables:
        check_observed(datasets[name])

    # Descriptions follow the tables, in the order in which their modes first appear.
    in_order = list(dict.fromkeys(mode for its_modes in modes_of.values() for mode in its_modes))
    modes_of |= sorted(described.items(), key=lambda item: in_order.index(item[1][0]))
    aligned, entities = align(datasets, modes_of, descriptions)
    schema = Schema(
        target=target,
        modes=modes_of,
        axes=axes,
        known=tuple(name for name in modes_of if name in descriptions),
        column_names={name: dataset.axes for name, dataset in aligned.items()},
        entities=entities,
        encoders=encoders,
        links=None,
        undirected=Undirected(),
        took_masks=given.has_mask_of(target),
        value_name=datasets[target].value_name,
        lists_answers=datasets[target].lists_answers,
    )
    _check_names(schema)
    settled = {name: _settle(schema, dataset) for name, dataset in in_one_dtype(aligned, tables).items()}
    return schema, settled, descriptions, {name: known_factor(aligned[name]) for name in schema.known}


def _learn_encoders(
    given: Given, descriptions: Mapping[str, Dataset], target: Dataset, modes: tuple[str | None, ...]
) -> dict[str, Encoder]:
    """Learn each description's encoding. An entity without a cell is no landmark, as if it had come after the fit."""
    if descriptions and isinstance(given.X, Samples):
        target = given.X.visible_target()
    return {
        name: encoding.learn(description, encoding.with_cells(description, target, modes))
        for name, description in descriptions.items()
    }


def _check_names(schema: Schema) -> None:
    """Refuse names that could not stand in the equations which `members_` shows."""
    names = {*schema.modes, *schema.entities, *(axis for axes in schema.axes.values() for axis in axes)}
    unwritable = sorted(name for name in names if "`" in name or "\t" in name or name.splitlines() != [name])
    if unwritable:
        raise InputError(
            f"LinkPredictor writes equations, in which the name {quoted(unwritable)} cannot stand: it is empty, or has "
            "a backtick, a tab or a line break.",
            "Rename that dataset, mode or column.",
        )


def _settle(schema: Schema, dataset: Dataset) -> Dataset:
    """Name a dataset's axes as the schema does, so that no signal has anything left to align."""
    modes = schema.modes[dataset.name]
    return replace(
        dataset,
        axes=schema.axes[dataset.name],
        modes=modes,
        labels=schema.labels_of(modes),
        is_long=False,
        listed_labels=None,
        masked_by_position=(),
    )
