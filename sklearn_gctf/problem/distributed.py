"""Pose a problem whose target is on a cluster. Whatever has to look at single cells looks at a sample."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import fetch, gather, with_changed_parts
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.timeline import Timeline
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.problem.sample import Drawn
from sklearn_gctf.problem.timing import Question, settle_times


def settle_on_sample(
    schema: Schema, tables: Mapping[str, Dataset], question: Question, drawn: Drawn | None
) -> tuple[Schema, dict[str, Dataset], Dataset]:
    """Do as `settle_times` does. Also return the target's cells of the drawn entities, in the whole box."""
    target = tables[schema.target]
    if question.ordered_names:
        raise InputError(
            f'`ordered` needs each cell beside its neighbours, but "{target.name}" is distributed.',
            in_python="Leave it out, or compute the frame.",
            dataset=target.name,
            option="ordered",
        )
    kept = [drawn.entities if drawn and drawn.mode == mode else None for mode in schema.target_modes]
    schema, settled = settle_times(schema, {**tables, target.name: fetch(target, kept)}, question)
    sample, schema = settled[target.name], replace(schema, ordered=())
    if sample.events is not None:
        timeline = _of_all_rows(schema.timelines[target.name], target)
        timelines = {
            name: its._replace(now=max(its.now, timeline.now)) if schema.is_cut_with_target(name) else its
            for name, its in schema.timelines.items()
        }
        schema = replace(schema, timelines=timelines | {target.name: timeline})
        target = with_changed_parts(target, functools.partial(_with_outliers_first, timeline))
    return schema, settled | {target.name: target}, sample


def _of_all_rows(of_sample: Timeline, target: Dataset) -> Timeline:
    """Stretch a timeline to the rows that the sample lacks, unless they are further from it than its span."""
    reach = np.inf if of_sample.clock == ORDER else of_sample.span
    within_reach = of_sample._replace(first=of_sample.first - reach, now=of_sample.now + reach)
    first, now, n_outliers = gather(target, functools.partial(_span_within, within_reach), _joined_spans)
    if n_outliers:
        warning = InputWarning(
            f'In all its partitions, "{target.name}" has {n_outliers:,} rows with a time far from the rest. Those '
            "outliers count as the oldest rows.",
            "Correct their times, or drop them.",
            dataset=target.name,
            option="time",
        )
        warnings.warn(warning, stacklevel=6)
    return of_sample._replace(first=first, now=now)


def _span_within(timeline: Timeline, part: Dataset) -> tuple[float, float, int]:
    times = np.empty(0) if part.events is None else part.events.times
    is_outlier = timeline.are_outliers(times)
    inside = times[~is_outlier]
    return float(inside.min(initial=np.inf)), float(inside.max(initial=-np.inf)), int(is_outlier.sum())


def _joined_spans(ours: tuple[float, float, int], theirs: tuple[float, float, int]) -> tuple[float, float, int]:
    return min(ours[0], theirs[0]), max(ours[1], theirs[1]), ours[2] + theirs[2]


def _with_outliers_first(timeline: Timeline, part: Dataset) -> Dataset:
    return replace(part, events=part.events and timeline.with_outliers_first(part.events))
