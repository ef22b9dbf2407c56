"""One update: read the new rows, add them to those of the fit, and go on from the fitted signals."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.profile import Profile
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.doubts.newcomers import doubts_about_new
from sklearn_gctf.errors import InputError
from sklearn_gctf.selection.fitting import fit_plan
from sklearn_gctf.selection.runner import Runner
from sklearn_gctf.updating.batches import Batch, read_batches
from sklearn_gctf.updating.descriptions import add_described, encode_again
from sklearn_gctf.updating.entities import grow_entities
from sklearn_gctf.updating.posing import pose_again
from sklearn_gctf.updating.profile import count_rows, with_counts, with_names
from sklearn_gctf.updating.reweighing import reweighed
from sklearn_gctf.updating.tables import add_rows, on_entities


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

    tables, changed_shares = {}, [0.0]
    for name, table in data.all_tables.items():
        tables[name] = on_entities(table, schema)
        if name in batches:
            tables[name], n_changed = add_rows(tables[name], batches[name].moved(places[name], tables[name].shape))
            changed_shares.append(n_changed / max(count_rows(tables[name]), 1))
    encoded_rows, covered, held_rows = {}, {}, data.encoded_rows
    for name, flags in data.covered.items():
        n_entities, its_places = len(entities[schema.modes[name][0]]), places.get(name, [None])[0]
        covered[name] = _with_flagged(flags, n_entities, its_places)
        if name in held_rows:  # unless only a table that was left out joined it to the target
            encoded_rows[name], n_changed = add_described(held_rows[name], n_entities, datasets.get(name), its_places)
            changed_shares.append(n_changed / n_entities)

    profile = with_names(profile, batches, given.X, names, schema)
    has_grown = any(len(entities[mode]) > len(fitted) for mode, fitted in earlier.schema.entities.items())
    if not (has_grown or any(changed_shares)):
        return replace(earlier, profile=profile)

    problem = pose_again(schema, earlier.task, tables, encoded_rows, covered)
    profile = with_counts(profile, problem, data.tables[schema.target])
    pairs = zip(earlier.plan.recipes, earlier.blend.signals, strict=True)
    recipes = [recipe.going_on_from(signal, min(max(changed_shares), 1)) for recipe, signal in pairs]
    plan = replace(earlier.plan, weights=reweighed(earlier, problem.target.events, runner.n_threads))
    blend, data = fit_plan(plan, problem, runner, recipes)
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


def _with_flagged(flags: Array, size: int, places: Array | None) -> Array:
    flags = np.pad(flags, (0, size - len(flags)))
    if places is not None:
        flags[places] = True
    return flags
