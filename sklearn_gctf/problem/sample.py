"""Cut large data down to some entities of its longest mode, with all their cells, to choose settings on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import moves_to, select
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.statistics import link_counts
from sklearn_gctf.problem.problem import Problem

_FEWEST_ENTITIES, _FEWEST_FETCHED = 256, 32
_FEWEST_DESCRIBED = 32  # by each side table, however few it has


class Sample(NamedTuple):
    """A problem on some entities of a larger one."""

    problem: Problem
    entities: tuple[Array | None, ...]  # those that each axis of the target has kept; None for all


class Drawn(NamedTuple):
    """Some sorted entities of one mode."""

    mode: str
    entities: Array


def sample_of(problem: Problem, most_links: float, random: np.random.Generator) -> Sample:
    """Return a problem with about `most_links` links, or the problem itself if it has no more."""
    return on_drawn(problem, draw_entities(problem.schema, problem.datasets, most_links, random))


def draw_entities(
    schema: Schema, tables: Mapping[str, Dataset], most_links: float, random: np.random.Generator
) -> Drawn | None:
    """Draw some entities at random, and enough others that each table on their mode keeps a few; None for all."""
    target = tables[schema.target]
    # The labels of an ordered mode need their neighbours.
    sizes = [pair for pair in zip(target.shape, schema.target_modes, strict=True) if pair[1] not in schema.ordered]
    if not sizes:
        return None
    size, mode = max(sizes)
    n_links, fewest = target.box.summary.n_links, _FEWEST_ENTITIES
    if isinstance(target.box, PartitionedBox):  # all that is stored of an entity has to fit on the driver
        n_links, fewest = max(n_links, target.box.n_stored), _FEWEST_FETCHED
    # A link of a graph stays only if both its ends do.
    share = min(most_links / max(n_links, 1), 1) ** (1 / schema.target_modes.count(mode))
    n_kept = max(round(share * size), fewest)
    if n_kept >= size:
        return None
    order = random.permutation(size)
    drawn = [order[:n_kept]]
    for table in tables.values():
        if mode in table.modes:
            has_links = link_counts(table.box)[table.modes.index(mode)] > 0
            drawn.append(order[has_links[order]][:_FEWEST_DESCRIBED])
    return Drawn(mode, np.unique(np.concatenate(drawn)))


def on_drawn(problem: Problem, drawn: Drawn | None) -> Sample:
    """Narrow a problem whose cells are in memory to some entities."""
    if drawn is None:
        return Sample(problem, (None,) * problem.target.ndim)
    schema, (mode, kept) = problem.schema, drawn
    entities = replace(schema.entities[mode], labels=schema.entities[mode].labels[kept])
    schema = replace(schema, entities={**schema.entities, mode: entities}, links=None)
    sides = {name: _narrow(dataset, schema, mode, kept) for name, dataset in problem.datasets.items()}
    target = sides.pop(schema.target)
    sources = [
        replace(source, rows=source.rows[kept]) if source.mode == mode else source for source in problem.roles.sources
    ]
    roles = replace(problem.roles, sources=tuple(sources))
    sample = Problem(schema, problem.task, target, problem.task.for_signals(target), sides, problem.descriptions, roles)
    return Sample(sample, tuple(kept if its_mode == mode else None for its_mode in schema.target_modes))


def _narrow(dataset: Dataset, schema: Schema, mode: str, kept: Array) -> Dataset:
    """Keep some entities on every axis of a mode. `schema` has their labels."""
    rows = [kept if its_mode == mode else None for its_mode in dataset.modes]
    weights = None if dataset.weights is None else select(dataset.weights, rows).to_list()
    labels = schema.labels_of(schema.modes[dataset.name])
    events = dataset.events and dataset.events.move(*moves_to(rows, dataset.shape))
    return replace(dataset, box=select(dataset.local, rows), weights=weights, events=events, labels=labels)
