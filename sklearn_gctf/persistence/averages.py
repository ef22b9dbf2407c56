"""An average of fitted models as plain values, and back. As for one model, nothing read is trusted."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf.data.encoding import sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.persistence import encoders, records
from sklearn_gctf.persistence.records import require
from sklearn_gctf.results import task
from sklearn_gctf.results.average import SUMMARY_COLUMNS, Average, Member
from sklearn_gctf.results.profile import DatasetProfile, Gain, Profile

# The keys are the file format.
_PLAIN = "shares", "weights", "intercepts", "is_new", "summary"
_TASK = "kind", "is_ranking", "low", "high", "unit"
_SOURCE = "name", "kind", "dataset", "mode", "strength"
_TERM = "name", "dataset", "axes", "counts_zeros", "knots"
_DATASET = "n_links", "n_observed", "n_described", "value", "unlisted", "duplicates", "is_symmetric"
_GAIN = "mode", "without", "value", "std_error"


def to_record(average: Average) -> dict[str, Any]:
    """Take an average apart."""
    return encoders.fields(average, _PLAIN) | {
        "layout": records.to_record(average.layout),
        "task": encoders.fields(average.task, _TASK),
        "members": [(own.parameters, records.to_record(own.fitted)) for own in average.members],
        "sources": [
            (encoders.fields(own, _SOURCE), own.encoder and encoders.to_record(own.encoder)) for own in average.sources
        ],
        "candidates": average.candidates,
        "terms": [encoders.fields(own, _TERM) for own in average.terms],
        "profile": average.profile and _profile_record(average.profile),
    }


def _profile_record(profile: Profile) -> dict[str, Any]:
    return {
        "datasets": {name: encoders.fields(own, _DATASET) for name, own in profile.datasets.items()},
        "gains": [encoders.fields(own, _GAIN) for own in profile.gains],
        "is_sampled": profile.is_sampled,
        "names": {mode: (own.index, own.tolist()) for mode, own in profile.names.items()},
    }


def _profile(record: dict[str, Any]) -> Profile:
    return Profile(
        {name: DatasetProfile(**own) for name, own in record["datasets"].items()},
        tuple(Gain(**own) for own in record["gains"]),
        record["is_sampled"],
        {mode: pd.Series(names, labels, object) for mode, (labels, names) in record["names"].items()},
    )


def from_record(record: dict[str, Any]) -> Average:
    """Put an average together, and check that its parts agree."""
    average = Average(
        layout=records.from_record(record["layout"]),
        task=task.Task(**record["task"]),
        members=tuple(Member(parameters, records.from_record(own)) for parameters, own in record["members"]),
        sources=tuple(Source(**own, encoder=how and encoders.from_record(how)) for own, how in record["sources"]),
        terms=tuple(Term(**own) for own in record["terms"]),
        candidates=tuple(record.get("candidates", ())),
        profile=_profile(record["profile"]) if record.get("profile") else None,
        **{key: record[key] for key in _PLAIN},
    )
    _check(average)
    return average


def _check(average: Average) -> None:
    layout, own_task = average.layout, average.task
    shape, view = (1 + len(average.is_new), len(average.members)), layout.view()
    require(own_task.kind in task.KINDS and np.isfinite([own_task.low, own_task.high]).all(), "the task's values")
    require(own_task.low <= own_task.high and 0 < own_task.unit < np.inf, "the task's values")
    for numbers, wanted in (average.weights, shape), (average.intercepts, shape[:1]), (average.shares, shape[1:]):
        require(numbers.shape == wanted and numbers.size and np.isfinite(numbers).all(), "the weights")
    require(len(average.candidates) in (0, len(average.members)), "the members")
    for mode, flags in average.is_new.items():
        require(mode in view.modes and flags.dtype == bool, "the new entities")
        require(flags.shape == (len(layout.entities[mode]),), "the new entities")
    known = {*(own.name for own in average.sources), *(own.name for own in average.terms)}
    for _, fitted in average.members:
        require(fitted.target == layout.target and fitted.view().shape == view.shape, "the members")
        require(known.issuperset(fitted.known), "the members")
    for source in average.sources:
        require(source.kind in sources.KINDS and source.mode in layout.model.modes[source.dataset], "the sources")
    require(all(len(own.axes) == len(layout.model.modes[own.dataset]) for own in average.terms), "the terms")
    require(all(len(row) == len(SUMMARY_COLUMNS) for row in average.summary), "the figures")
    if profile := average.profile:
        require(
            set(profile.datasets) == set(layout.model.modes) and set(profile.names) <= set(layout.entities), "the facts"
        )
        require(all(own.without in (None, *profile.datasets) for own in profile.gains), "the facts")
