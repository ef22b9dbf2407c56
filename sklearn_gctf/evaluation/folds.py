"""The folds of `LinkPredictor`'s self-test: cells held out as in its task, and whole entities as if they were new."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.evaluation.gaps import axis_of_gaps, units_like_the_gaps
from sklearn_gctf.evaluation.holding_out import EntityFolds, HeldOut
from sklearn_gctf.evaluation.sampling import Draw, draw_samples
from sklearn_gctf.problem.problem import Problem

N_BLOCKS = 32
"""Held-out cells fall into this many blocks, which are resampled. An entity's cells stay together if it is new."""

Group: TypeAlias = str | None
"""The mode that is new in some cells, or None where all their entities are known."""

# A fold holds out one part. Paths must look much as they will on all the links, so a graph gives up little at a time.
_PARTS, _PARTS_OF_LISTS, _PARTS_OF_GRAPHS = 8, 5, 12
_FOLDS, _FEW_LINKS = 64, 170  # the folds are 64 over the root of the links: 5 at most, and 1 from 4,096 links
_MOST_LINKS, _MOST_LINKS_OF_GRAPHS = 20_000, 8000  # to hold out
_LINKS_TO_BLEND = 1500  # that the folds of a plain graph should hold out between them, since its blend has many curves
_BLOCKS_A_FOLD = 9  # each fold's new entities start this many blocks on, so that a few of them still fill all


class ScoredCells(NamedTuple):
    """Held-out cells that judge a trial. Each stands for `weights` of its kind, since zeros may be sampled."""

    cells: Array
    values: Array
    weights: Array
    blocks: Array


class Fold(NamedTuple):
    """The target as a trial sees it, and the cells that judge the trial."""

    visible: Dataset
    groups: Mapping[Group, ScoredCells]
    held_out: HeldOut


def split_like_the_task(problem: Problem, effort: float, random: np.random.Generator) -> list[Fold]:
    """Return folds whose held-out cells do not overlap: the fewer the links, the more folds, times `effort`."""
    folds = [fold for fold in _draw_folds(problem, effort, random) if fold.visible.box.summary.n_links]
    if folds:
        return folds
    # There is too little to hold any of it out.
    no_cells = np.empty((problem.target.ndim, 0), keys.INDEX)
    nothing = ScoredCells(no_cells, np.empty(0), np.empty(0), np.empty(0, np.intp))
    return [
        Fold(problem.target, dict.fromkeys([None, *problem.described_modes], nothing), HeldOut(no_cells, (), False))
    ]


def _draw_folds(problem: Problem, effort: float, random: np.random.Generator) -> Iterator[Fold]:
    target, task, new_modes = problem.target, problem.task, problem.described_modes
    samples = draw_samples(target.name, target.local, "auto", problem.schema.undirected, random)
    n_links = np.count_nonzero(samples.values) if task.has_links else len(samples.values)
    is_graph = task.is_ranking and problem.schema.layout().is_graph
    fewest_parts = math.ceil(n_links / (_MOST_LINKS_OF_GRAPHS if is_graph else _MOST_LINKS))
    n_parts = _PARTS_OF_LISTS if task.is_ranking and target.ndim == 2 else _PARTS
    n_parts = max(_PARTS_OF_GRAPHS if is_graph else n_parts, fewest_parts)
    # With more than two new modes, each gives up fewer entities, so that as many cells remain.
    n_entity_parts = max(_PARTS * max(len(new_modes), 2) // 2, fewest_parts)
    entity_folds = {}
    for mode in new_modes:
        has_cells = problem.has_cells(mode)
        entity_folds[mode] = EntityFolds.deal(len(has_cells), np.flatnonzero(has_cells), n_entity_parts, random)

    # Samples are shuffled, so dealing links and zeros in turn gives each part its share of both.
    is_link = samples.values != 0
    turns = np.where(is_link, np.cumsum(is_link), np.cumsum(~is_link))
    if axis_of_gaps(problem) is not None:
        units = units_like_the_gaps(problem, samples.cells)
        turns = random.permutation(units.max() + 1)[units]
    n_folds = math.ceil(effort * _FOLDS / math.sqrt(max(n_links, _FEW_LINKS)))
    if is_graph and target.ndim == 2:
        n_folds = max(n_folds, math.ceil(effort * min(_LINKS_TO_BLEND * n_parts / n_links, _PARTS)))
    for number in range(min(n_folds, n_parts)):
        yield _fold(problem, samples, turns % n_parts == number, turns // n_parts, entity_folds, number)


def _fold(
    problem: Problem,
    samples: Draw,
    is_in_part: Array,
    blocks: Array,
    entity_folds: Mapping[str, EntityFolds],
    number: int,
) -> Fold:
    """Hold out one part of the samples, and one part of the entities of each new mode."""
    modes, cells = problem.schema.target_modes, samples.cells
    is_new = {mode: folds.held_out(number) for mode, folds in entity_folds.items()}
    is_new_on = {axis: is_new[mode][cells[axis]] for axis, mode in enumerate(modes) if mode in is_new}
    n_new = sum(is_new_on.values(), np.zeros(len(is_in_part), int))

    # A cell with two new entities is in no group: it is hidden with them, and judges nothing.
    is_in_group: dict[Group, Array] = {None: is_in_part & (n_new == 0)}
    for axis, flags in is_new_on.items():
        mode = modes[axis]
        is_in_group[mode] = is_in_group.get(mode, False) | (flags & (n_new == 1))
        place_in_fold = entity_folds[mode].turns[cells[axis]] // entity_folds[mode].n_folds
        blocks = np.where(flags, place_in_fold + _BLOCKS_A_FOLD * number, blocks)

    weights = np.where(samples.values != 0, 1, samples.zero_weight)
    groups = {
        group: ScoredCells(
            cells[:, flags], samples.values[flags].astype(np.float64), weights[flags], blocks[flags] % N_BLOCKS
        )
        for group, flags in is_in_group.items()
    }
    entities = [(modes.index(mode), flags) for mode, flags in is_new.items()]
    held_out = HeldOut(groups[None].cells, entities, as_zeros=problem.task.is_ranking)
    return Fold(held_out.hide_from(problem.target, modes), groups, held_out)
