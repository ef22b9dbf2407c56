"""Pose a fit's problem again on merged data, or refuse data that would make it another problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.checks import check_range
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.known import Known
from sklearn_gctf.data.links import known_links
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import side_roles
from sklearn_gctf.problem.task import COUNTS, LINKS, Task
from sklearn_gctf.problem.timing import check_sortable

_OR_FIT_AGAIN = "or fit again on all the data."


def pose_again(
    schema: Schema,
    task: Task,
    tables: Mapping[str, Dataset],
    encoded_rows: Mapping[str, Known],
    covered: Mapping[str, Array],
) -> Problem:
    """Return the problem of some tables and descriptions. Its clock ends at their last row."""
    target = tables[schema.target]
    _check_undirected(target, schema)
    _check_values(target, task)
    for mode in schema.ordered:
        check_sortable(schema, mode)

    timelines = dict(schema.timelines)
    for name, table in tables.items():
        if table.events is not None:
            first, now = float(table.events.times.min()), float(table.events.times.max())
            timelines[name] = timelines[name]._replace(first=first, now=now)
    schema = replace(schema, links=known_links(target), timelines=timelines)
    if target.events is not None:
        schema = schema.up_to(tables)

    # Predictions may reach the new values.
    values = target.local.values
    task = replace(task, low=float(values.min(initial=task.low)), high=float(values.max(initial=task.high)))
    roles = side_roles(schema, task, tables, encoded_rows)
    sides = {name: table for name, table in tables.items() if table is not target}
    return Problem(schema, task, target, task.for_signals(target), sides, {}, roles, covered)


def _check_undirected(target: Dataset, schema: Schema) -> None:
    for pair in schema.undirected:
        if pair not in target.undirected and symmetry.mirrored_share(target.local, pair) is None:
            raise InputError(
                f'The fit had each link of "{target.name}" both ways, so it is undirected; but some new rows differ '
                "from their reverse, or lack it.",
                f"List them both ways, {_OR_FIT_AGAIN}",
                in_python="Table(symmetric=True) lists them both ways.",
                dataset=target.name,
                option="symmetric",
            )


def _check_values(target: Dataset, task: Task) -> None:
    if task.kind == COUNTS:
        cause = "The fit had counts, which are never negative"
        check_range(target, 0, np.inf, cause, f"Drop those rows, {_OR_FIT_AGAIN}")
    if task.kind != LINKS:
        return
    cells, values = target.local.links()
    if (is_other := values != 1).any():
        example = f"{values[is_other][0]:g} at {target.cell_name(cells[:, is_other.argmax()])}"
        raise InputError(
            f'The fit had only zeros and ones, but "{target.name}" would now have {example}.',
            f"Make each link 1, {_OR_FIT_AGAIN}",
            dataset=target.name,
        )
