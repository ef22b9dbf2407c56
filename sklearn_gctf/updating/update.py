"""One update: read the new rows, add them to those of the fit, and go on from the fitted signals."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.profile import Profile, dataset_profiles, names_in_attributes
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.checks import check_range
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.known import Known
from sklearn_gctf.data.labels.display import read_names
from sklearn_gctf.data.links import known_links
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.doubts.newcomers import doubts_about_new
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import side_roles
from sklearn_gctf.problem.task import COUNTS, LINKS, Task
from sklearn_gctf.problem.timing import check_sortable
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.updating.batches import Batch, read_batches
from sklearn_gctf.updating.descriptions import add_described, encode_again
from sklearn_gctf.updating.entities import grow_entities
from sklearn_gctf.updating.reweighing import reweighed
from sklearn_gctf.updating.tables import add_rows, on_entities

_FIT_AGAIN = "Fit again on all the data."
_MOST_GROWTH = 4  # times the rows that the plan was chosen on, without a warning


def update(earlier: FittedPredictor, given: Given, names: Any, runner: Runner) -> FittedPredictor:
    """Return a predictor that has some more rows. The earlier one does not change."""
    data, profile = _held_by(earlier)
    batches = read_batches(given, earlier.schema, data.all_tables)
    for batch in batches.values():
        for doubt in doubts_about_new(batch.dataset, earlier.schema, earlier.task):
            warnings.warn(doubt, stacklevel=3)
    datasets = _with_descriptions_encoded(batches, earlier.schema)
    entities, places = grow_entities(earlier.schema, datasets)
    schema = replace(earlier.schema, entities=entities, links=None)
    for mode in schema.ordered:
        check_sortable(schema, mode)

    tables, changed_shares = {}, [0.0]
    for name, table in data.all_tables.items():
        tables[name] = on_entities(table, schema)
        if name in batches:
            tables[name], n_changed = add_rows(tables[name], batches[name].moved(places[name], tables[name].shape))
            changed_shares.append(n_changed / max(_n_rows(tables[name]), 1))
    encoded_rows, covered = {}, {}
    for name, held in data.encoded_rows.items():
        n_entities, its_places = len(entities[schema.modes[name][0]]), places.get(name, [None])[0]
        encoded_rows[name], n_changed = add_described(held, n_entities, datasets.get(name), its_places)
        covered[name] = _with_flagged(data.covered[name], n_entities, its_places)
        changed_shares.append(n_changed / n_entities)

    shown = _with_names(profile.names, batches, names, schema)
    has_grown = any(len(entities[mode]) > len(fitted) for mode, fitted in earlier.schema.entities.items())
    if not (has_grown or any(changed_shares)):
        return replace(earlier, profile=profile._replace(names=shown))

    problem = _problem_of(schema, earlier.task, tables, encoded_rows, covered)
    pairs = zip(earlier.plan.recipes, earlier.blend.signals, strict=True)
    recipes = tuple(recipe.going_on_from(signal, min(max(changed_shares), 1)) for recipe, signal in pairs)
    profile = _after_update(profile, problem, _n_rows(data.tables[schema.target]))._replace(names=shown)
    plan = replace(earlier.plan, weights=reweighed(earlier, problem.target.events, runner.n_threads))
    blend, data = fit_plan(replace(plan, recipes=recipes), problem, runner)
    return FittedPredictor(problem.schema, plan, blend, profile, data)


def _held_by(predictor: FittedPredictor) -> tuple[FitData, Profile]:
    """Return all the data of a fit, or refuse if the model lacks some."""
    data, profile, schema = predictor.data_for("an update"), predictor.profile, predictor.schema
    if profile is not None and predictor.plan.recipes:
        used = {name for name in schema.axes if profile.datasets[name].n_observed}
        if used <= data.all_tables.keys() and set(schema.known) <= data.covered.keys():
            return data, profile
    raise InputError("This model was saved by an earlier release, without what an update needs.", "Fit it again.")


def _with_descriptions_encoded(batches: Mapping[str, Batch], schema: Schema) -> dict[str, Dataset]:
    datasets = {}
    for name, (dataset, _) in batches.items():
        encoded = encode_again(dataset, schema.encoders[name]) if name in schema.encoders else dataset
        if encoded is not None:
            datasets[name] = encoded
    return datasets


def _n_rows(table: Dataset) -> int:
    if table.events is not None:
        return len(table.events.times)
    return table.box.summary.n_links if table.unlisted == "zero" else table.local.values.size


def _with_flagged(flags: Array, size: int, places: Array | None) -> Array:
    flags = np.pad(flags, (0, size - len(flags)))
    if places is not None:
        flags[places] = True
    return flags


def _with_names(earlier: Mapping[str, Any], batches: Mapping[str, Batch], names: Any, schema: Schema) -> dict[str, Any]:
    """Add the names that new `Attributes` have, and then those of the argument `names`."""
    labelled = {
        name: batch.dataset for name, batch in batches.items() if name in schema.encoders and batch.dataset.axes[0]
    }
    shown = dict(earlier)
    for given in (names_in_attributes(labelled, schema), {} if names is None else names):
        for mode, later in read_names(given, schema.entities).items():
            by_label = {**shown.get(mode, {}), **later} if mode in shown else later
            shown[mode] = read_names({mode: by_label}, schema.entities)[mode]
    return shown


def _problem_of(
    schema: Schema,
    task: Task,
    tables: dict[str, Dataset],
    encoded_rows: Mapping[str, Known],
    covered: Mapping[str, Array],
) -> Problem:
    """Pose the fit's problem on the merged data. Its clock goes on to the last row."""
    target = tables[schema.target]
    _check_undirected(target, schema)
    timelines = dict(schema.timelines)
    for name, table in tables.items():
        if table.events is not None:
            timelines[name] = timelines[name]._replace(
                first=float(table.events.times.min()), now=float(table.events.times.max())
            )
    schema = replace(schema, links=known_links(target), timelines=timelines)
    if target.events is not None:
        schema = schema.up_to(tables)
    task = _with_range_of(target, task)
    roles = side_roles(schema, task, tables, encoded_rows)
    sides = {name: table for name, table in tables.items() if table is not target}
    return Problem(schema, task, target, task.for_signals(target), sides, {}, roles, covered)


def _check_undirected(target: Dataset, schema: Schema) -> None:
    for pair in schema.undirected:
        if pair not in target.undirected and symmetry.mirrored_share(target.local, pair) is None:
            raise InputError(
                f'The fit had each link of "{target.name}" both ways, so it is undirected; but some new rows differ '
                "from their reverse, or lack it.",
                "List them both ways, or fit again on all the data.",
                in_python="Table(symmetric=True) lists them both ways.",
                dataset=target.name,
                option="symmetric",
            )


def _with_range_of(target: Dataset, task: Task) -> Task:
    """Let predictions reach the new values, and refuse those that would have made it another task."""
    values = target.local.values
    if task.kind == LINKS:
        cause = "The fit had only zeros and ones, so the model cannot take other values"
        check_range(target, 0, 1, cause, f"Make each link 1. If the values matter: {_FIT_AGAIN.lower()}")
        if (values % 1).any():
            raise InputError(
                f'{cause}: "{target.name}" has {values[values % 1 > 0][0]:g}.', _FIT_AGAIN, dataset=target.name
            )
    elif task.kind == COUNTS:
        check_range(
            target,
            0,
            np.inf,
            "The fit had counts, which are never negative",
            f"Drop those rows. Or: {_FIT_AGAIN.lower()}",
        )
    return replace(task, low=float(values.min(initial=task.low)), high=float(values.max(initial=task.high)))


def _after_update(profile: Profile, problem: Problem, n_rows_before: int) -> Profile:
    """Count the merged data, and warn if the plan was chosen on far less."""
    n_rows_of_plan, n_rows = profile.n_rows_of_plan or n_rows_before, _n_rows(problem.target)
    if n_rows > _MOST_GROWTH * n_rows_of_plan:
        warning = InputWarning(
            f'"{problem.schema.target}" now has {n_rows:,} rows, but the model chose its settings, and measured '
            f"itself, on {n_rows_of_plan:,}.",
            f"It would probably do better with others. {_FIT_AGAIN}",
            dataset=problem.schema.target,
        )
        warnings.warn(warning, stacklevel=4)
    return profile._replace(
        datasets=dataset_profiles(problem), n_updates=profile.n_updates + 1, n_rows_of_plan=n_rows_of_plan
    )
