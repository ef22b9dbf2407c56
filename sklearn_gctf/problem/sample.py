"""Cut large data down to some entities of its longest mode, with all their cells, to choose settings on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import moves_to, select
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.statistics import link_counts
from sklearn_gctf.problem.problem import Problem

_FEWEST_ENTITIES = 256
_FEWEST_DESCRIBED = 32  # by each side table, however few it has


class Sample(NamedTuple):
    """A problem on some entities of a larger one."""

    problem: Problem
    entities: tuple[Array | None, ...]  # those that each axis of the target has kept; None for all


def sample_of(problem: Problem, most_links: float, random: np.random.Generator) -> Sample:
    """Return a problem with about `most_links` links, or the problem itself if it has no more."""
    schema, target = problem.schema, problem.target
    # The labels of an ordered mode need their neighbours.
    sizes = [pair for pair in zip(target.shape, schema.target_modes, strict=True) if pair[1] not in schema.ordered]
    if not sizes:
        return Sample(problem, (None,) * target.ndim)
    size, mode = max(sizes)
    # A link of a graph stays only if both its ends do.
    n_axes = schema.target_modes.count(mode)
    share = (most_links / max(target.box.summary.n_links, 1)) ** (1 / n_axes)
    n_kept = max(round(share * size), _FEWEST_ENTITIES)
    if n_kept >= size:
        return Sample(problem, (None,) * target.ndim)
    kept = _draw_entities(problem, mode, n_kept, random)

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


def _draw_entities(problem: Problem, mode: str, n_kept: int, random: np.random.Generator) -> Array:
    """Draw some entities at random, and enough others that each table on their mode keeps a few."""
    order = random.permutation(len(problem.schema.entities[mode]))
    drawn = [order[:n_kept]]
    for dataset in problem.datasets.values():
        if mode in dataset.modes:
            has_links = link_counts(dataset.box)[dataset.modes.index(mode)] > 0
            drawn.append(order[has_links[order]][:_FEWEST_DESCRIBED])
    return np.unique(np.concatenate(drawn))


def _narrow(dataset: Dataset, schema: Schema, mode: str, kept: Array) -> Dataset:
    """Keep some entities on every axis of a mode. `schema` has their labels."""
    rows = [kept if its_mode == mode else None for its_mode in dataset.modes]
    weights = None if dataset.weights is None else select(dataset.weights, rows).to_list()
    labels = schema.labels_of(schema.modes[dataset.name])
    events = dataset.events and dataset.events.move(*moves_to(rows, dataset.shape))
    return replace(dataset, box=select(dataset.local, rows), weights=weights, events=events, labels=labels)
