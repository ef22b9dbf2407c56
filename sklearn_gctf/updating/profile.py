"""Keep a model's account of its data true after an update: its counts, and the names of its entities."""

import warnings
from collections.abc import Mapping
from typing import Any

from sklearn_gctf.blend.profile import Profile, dataset_profiles, names_in_attributes
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.display import read_names
from sklearn_gctf.data.read.named import Datasets
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.updating.batches import Batch

_MOST_GROWTH = 4  # times the rows that the plan was chosen on, without a warning


def count_rows(table: Dataset) -> int:
    """Count a table's events, or else the cells that a user would list."""
    if table.events is not None:
        return len(table.events.times)
    return table.box.summary.n_links if table.unlisted == "zero" else table.local.values.size


def with_names(profile: Profile, batches: Mapping[str, Batch], X: Any, names: Any, schema: Schema) -> Profile:
    """Add the names that new `Attributes` with ids have, then those that files gave, then the argument `names`."""
    with_ids = {name: dataset for name, (dataset, _) in batches.items() if name in schema.encoders and dataset.axes[0]}
    shown = dict(profile.names)
    of_files = X.names if isinstance(X, Datasets) else {}
    for given in (names_in_attributes(with_ids, schema), of_files, {} if names is None else names):
        for mode, later in read_names(given, schema.entities).items():
            by_label = {**shown.get(mode, {}), **later}
            shown |= read_names({mode: by_label}, schema.entities)
    return profile._replace(names=shown)


def with_counts(profile: Profile, problem: Problem, earlier_target: Dataset) -> Profile:
    """Count the merged data, and warn if the plan was chosen on far less."""
    n_rows_of_plan, n_rows = profile.n_rows_of_plan or count_rows(earlier_target), count_rows(problem.target)
    if n_rows > _MOST_GROWTH * n_rows_of_plan:
        warning = InputWarning(
            f'"{problem.schema.target}" now has {n_rows:,} rows, but the model chose its settings, and measured '
            f"itself, on {n_rows_of_plan:,}.",
            "It would probably do better with others. Fit again on all the data.",
            dataset=problem.schema.target,
        )
        warnings.warn(warning, stacklevel=4)
    datasets = dataset_profiles(problem)
    return profile._replace(datasets=datasets, n_updates=profile.n_updates + 1, n_rows_of_plan=n_rows_of_plan)
