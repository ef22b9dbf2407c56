"""Settle what a problem's times and orders mean: one clock, the horizon, and the modes that are ordered."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._text import choices, quoted
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import ORDER, Events
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.ordered import are_dates, places_of
from sklearn_gctf.data.read.times import read_horizon
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.timeline import Timeline, check_clocks, outlier_warning
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.problem.roles import axes_in_target


class Question(NamedTuple):
    """The parameters of `LinkPredictor` that say what is asked."""

    horizon: Any = None
    repeats: Any = False
    ordered: Any = None

    def check(self) -> None:
        """Refuse what no data could make right."""
        if self.horizon is not None:
            read_horizon(self.horizon)
        if not isinstance(self.repeats, bool | np.bool_):
            raise InputError(f"`repeats` must be True or False, not {self.repeats!r:.80}.", option="repeats")
        if not all(isinstance(name, str) for name in self.ordered_names):
            raise InputError(f"`ordered` must name a mode, or list some, not {self.ordered!r:.80}.", option="ordered")

    @property
    def ordered_names(self) -> list[Any]:
        """What `ordered` names."""
        if self.ordered is None:
            return []
        return list(self.ordered) if pd.api.types.is_list_like(self.ordered) else [self.ordered]


def settle_times(
    schema: Schema, tables: Mapping[str, Dataset], question: Question
) -> tuple[Schema, dict[str, Dataset]]:
    """Return a schema that knows the times, and the tables with their outliers moved and useless times dropped."""
    target = tables[schema.target]
    _check_question(target, question)
    check_clocks(tables)
    tables, timelines = dict(tables), {}
    for name, table in tables.items():
        if table.events is not None:
            tables[name] = _with_useful_times(table, must_have_times=question.repeats and table is target)
        if (events := tables[name].events) is not None:
            timelines[name] = Timeline(events.clock, float(events.times.min()), float(events.times.max()))

    events, horizon = tables[schema.target].events, None
    if events is not None and events.clock != ORDER:
        horizon = timelines[schema.target].horizon(question.horizon, events, schema.target)
    schema = replace(schema, timelines=timelines, horizon=horizon, repeats=bool(question.repeats))
    schema = replace(schema, ordered=_ordered_modes(schema, question))
    if events is not None:
        schema = replace(schema.up_to(tables), undirected=_undirected(schema, events))
        _warn_of_tables_that_stay_whole(schema)
    return schema, tables


def _check_question(target: Dataset, question: Question) -> None:
    clock = target.events and target.events.clock
    if question.horizon is not None and clock in (None, ORDER):
        has = "no `time`" if clock is None else "an `order`, in which each one's next link is predicted, and no `time`"
        raise InputError(
            f'`horizon` is a length of time, but "{target.name}" has {has}.',
            in_python="Name its column of times with Table(time=...), or leave `horizon` out.",
            dataset=target.name,
            option="horizon",
        )
    if question.repeats and clock is None:
        raise InputError(
            f'`repeats` asks which links come again, but "{target.name}" has no `time` and no `order`.',
            in_python="Name one with Table(time=...) or Table(order=...), or leave `repeats` out.",
            dataset=target.name,
            option="repeats",
        )


def _with_useful_times(table: Dataset, must_have_times: bool) -> Dataset:
    """Count outliers as the oldest rows. Drop times that are all equal."""
    events = table.events
    assert events is not None
    if not len(events.times):
        return replace(table, events=None)
    timeline = Timeline.of(events)
    if timeline.are_outliers(events.times).any():
        warnings.warn(outlier_warning(table, timeline, "count as the oldest rows"), stacklevel=5)
        events = timeline.with_outliers_first(events)
    if timeline.span:
        return replace(table, events=events)

    option, what = ("order", "positions") if events.clock == ORDER else ("time", "times")
    cause = f'All {what} of "{table.name}" are equal ({timeline.time_in_words(timeline.now)})'
    remedy = "Check that the right column was named."
    if must_have_times:
        raise InputError(
            f"{cause}, so nothing comes again, and `repeats` has nothing to learn from.",
            remedy,
            in_python="Or leave `repeats` out.",
            dataset=table.name,
            option="repeats",
        )
    warning = InputWarning(f"{cause}, so the fit goes on without them.", remedy, dataset=table.name, option=option)
    warnings.warn(warning, stacklevel=5)
    return replace(table, events=None)


def _undirected(schema: Schema, events: Events) -> Undirected:
    """Keep the pairs of axes in which the events are mirrored too. A link that is returned later is directed."""
    if events.clock == ORDER or not schema.undirected:
        return Undirected()
    ranks = np.unique(events.times, return_inverse=True)[1]
    shape, rows = (*events.shape, len(ranks)), np.vstack([events.cells, ranks])
    distinct = keys.union(shape, rows)
    is_mirrored = keys.union(shape, *schema.undirected.images(distinct)).shape == distinct.shape
    return schema.undirected if is_mirrored else Undirected()


def _warn_of_tables_that_stay_whole(schema: Schema) -> None:
    for name in schema.axes:
        shared_modes = [mode for mode in schema.modes[name] if mode in schema.target_modes]
        spans_two = len(set(shared_modes)) > 1 or len(axes_in_target(shared_modes, schema.target_modes)) > 1
        if spans_two and not schema.is_cut_with_target(name):
            option = "order" if schema.timelines[schema.target].clock == ORDER else "time"
            warning = InputWarning(
                f'"{name}" spans two modes of "{schema.target}", but has no `{option}` as that has, so it is taken as '
                "always known. If some of its rows came later, they give the future away, and the figures are too "
                "good.",
                in_python=f"Pass Table({option}=...) for it too.",
                dataset=name,
                option=option,
            )
            warnings.warn(warning, stacklevel=5)


def _ordered_modes(schema: Schema, question: Question) -> tuple[str, ...]:
    """Return the target's modes that are named as ordered, or whose labels are dates."""
    layout, named = schema.layout(), set()
    for name in question.ordered_names:
        modes = [mode for mode, aliases in zip(layout.modes, layout.aliases, strict=True) if name in (mode, *aliases)]
        if not modes:
            raise InputError(
                f'`ordered` names "{name}", which is no mode of the target "{schema.target}".',
                choices(name, dict.fromkeys(layout.modes)),
                dataset=schema.target,
                option="ordered",
            )
        _check_has_order(schema, modes[0])
        named.add(modes[0])
    return tuple(
        mode for mode in dict.fromkeys(layout.modes) if mode in named or are_dates(schema.entities[mode].labels)
    )


def check_sortable(schema: Schema, mode: str) -> None:
    """Refuse an ordered mode whose labels have no order."""
    labels = schema.entities[mode].labels
    try:
        is_sortable = bool(np.isfinite(places_of(labels, labels)).all())
    except (TypeError, ValueError):
        is_sortable = False
    if not is_sortable:
        raise InputError(
            f'`ordered` names "{mode}", whose labels ({quoted(labels, 4)}) cannot be sorted.',
            "Make them all numbers, all dates or all text.",
            dataset=schema.target,
            option="ordered",
        )


def _check_has_order(schema: Schema, mode: str) -> None:
    check_sortable(schema, mode)
    labels = schema.entities[mode].labels
    if labels.inferred_type == "string" and not _sorts_as_people_would(sorted(labels)):
        warning = InputWarning(
            f'The labels of "{mode}" are text, so their order is that of a dictionary: {quoted(sorted(labels), 5)}.',
            "If that is not their order, make them numbers or dates.",
            dataset=schema.target,
            option="ordered",
        )
        warnings.warn(warning, stacklevel=6)


def _sorts_as_people_would(texts: list[str]) -> bool:
    """Tell "week 09" and "week 10" from "week 9" and "week 10", and from "Friday" and "Monday"."""
    shapes = {re.sub(r"\d", "0", text) for text in texts}
    return len(shapes) == 1 or all(len(text) == 1 for text in texts)
