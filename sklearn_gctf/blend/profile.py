"""What went into a `LinkPredictor`: the facts that its report and the command line need besides the scores."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.display import name_column, read_names
from sklearn_gctf.data.labels.ids import are_distinct
from sklearn_gctf.data.read.named import Datasets, Reading
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.statistics import link_counts
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.problem.problem import Problem


class DatasetProfile(NamedTuple):
    """One dataset, as it came."""

    n_links: int
    n_observed: int
    n_described: dict[str, int]  # by mode of the target, its linked entities that this dataset says something of
    value: str | None = None  # these four are the arguments of a Table, by which more rows of it are read
    unlisted: str | None = None
    duplicates: str | None = None
    is_symmetric: bool = False


class Profile(NamedTuple):
    """Each dataset's counts, and the names of entities."""

    datasets: Mapping[str, DatasetProfile]
    names: Mapping[str, pd.Series]  # by mode, from labels to what people call them
    doubts: tuple[str, ...] = ()  # what the fit warned of in the data, each with its remedy
    n_updates: int = 0  # since the plan was chosen
    n_rows_of_plan: int = 0  # of the target at that time, once there has been an update
    readings: Mapping[str, Reading] = {}  # of the datasets that came from files


def profile_of(problem: Problem, names: Any, doubts: Sequence[InputWarning], X: Any = None) -> Profile:
    """Describe a problem. `X` and `names` are the arguments of `fit`; the names of each overrule those before."""
    entities = problem.schema.entities
    shown = read_names(names_in_attributes(problem.descriptions, problem.schema), entities)
    readings = {}
    if isinstance(X, Datasets):
        shown |= read_names({mode: of_mode for mode, of_mode in X.names.items() if mode in entities}, entities)
        readings = {name: reading for name, reading in X.readings.items() if name in X}
    if names is not None:
        shown |= read_names(names, entities)
    in_words = tuple(f"{doubt.cause} {doubt.remedy}" for doubt in doubts)
    return Profile(dataset_profiles(problem), shown, in_words, readings=readings)


def dataset_profiles(problem: Problem) -> dict[str, DatasetProfile]:
    """Count the cells of each dataset, and the target's entities that it covers."""
    schema = problem.schema
    has_cells = {mode: problem.has_cells(mode) for mode in schema.target_modes}

    def count_covered(is_covered: Mapping[str, Array]) -> dict[str, int]:
        return {mode: int((flags & has_cells[mode]).sum()) for mode, flags in is_covered.items() if mode in has_cells}

    profiles = dict.fromkeys(schema.modes, DatasetProfile(0, 0, {}))  # which stays for a table that was left out
    for name, table in problem.datasets.items():
        profiles[name] = DatasetProfile(
            n_links=int(table.box.summary.n_links),
            n_observed=int(table.box.summary.n_observed),
            n_described=count_covered(_listed_entities(table, schema.modes[name])),
            value=table.value_name,
            unlisted=table.unlisted,
            duplicates=table.duplicates,
            is_symmetric=bool(table.undirected),
        )
    for name, is_described in problem.covered.items():
        profiles[name] = DatasetProfile(
            0, int(is_described.sum()), count_covered({schema.modes[name][0]: is_described})
        )
    return profiles


def _listed_entities(table: Dataset, modes: tuple[str, ...]) -> dict[str, Array]:
    """Flag, by mode, the entities that a table has a row for."""
    if table.unlisted == "missing":
        by_axis = list(table.box.summary.touched)
    else:
        by_axis = [counts > 0 for counts in link_counts(table.box)]
    by_mode: dict[str, Array] = {}
    for mode, flags in zip(modes, by_axis, strict=True):
        by_mode[mode] = by_mode.get(mode, False) | flags
    return by_mode


def names_in_attributes(descriptions: Mapping[str, Dataset], schema: Schema) -> dict[str, pd.Series]:
    """Find the columns of `Attributes` that name their entities. Of several for one mode, the first counts."""
    names: dict[str, pd.Series] = {}
    for name, dataset in descriptions.items():
        frame, mode = getattr(dataset.description, "values", None), schema.modes[name][0]
        labels = schema.entities[mode].labels if dataset.labels[0] is None else dataset.labels[0]
        if not isinstance(frame, pd.DataFrame) or not are_distinct(labels):
            continue
        if (column := name_column(frame, frame)) is not None:
            names.setdefault(mode, pd.Series(frame[column].to_numpy(object), labels))
    return names
