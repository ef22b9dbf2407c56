"""The folds of `LinkPredictor`'s self-test: cells like those of its task, or the future; and entities as if new."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.timeline import Window
from sklearn_gctf.evaluation.future import latest_periods
from sklearn_gctf.evaluation.gaps import axis_of_gaps, deal_like_the_gaps, units_like_the_gaps
from sklearn_gctf.evaluation.holding_out import EntityFolds, HeldOut
from sklearn_gctf.evaluation.sampling import Draw, draw_samples
from sklearn_gctf.problem.problem import Problem

N_BLOCKS = 32
"""Held-out cells fall into this many blocks, which are resampled. An entity's cells stay together if it is new."""

Group: TypeAlias = str | None
"""The mode that is new in some cells, or None where all their entities are known."""

# A fold holds out one part. Paths must look much as they will on all the links, so a graph gives up little at a time.
# So do readings, since each that is hidden takes a neighbour from others.
_PARTS, _PARTS_OF_LISTS, _PARTS_OF_GRAPHS, _PARTS_OF_READINGS = 8, 5, 12, 16
_FOLDS, _FEW_LINKS = 64, 170  # the folds are 64 over the root of the links: 5 at most, and 1 from 4,096 links
_MOST_LINKS, _MOST_LINKS_OF_GRAPHS = 20_000, 8000  # to hold out
_ZEROS_OF_RANKINGS = 300_000
_LINKS_TO_BLEND = 1500  # that the folds of a plain graph should hold out between them, since its blend has many curves
_LABELS_TO_BLEND = 6  # of an ordered mode, likewise
_LINKS_OF_NEWCOMERS = 200  # in a period, that are enough to test new entities on
_BLOCKS_A_FOLD = 9  # each fold's new entities start this many blocks on, so that a few of them still fill all


class ScoredCells(NamedTuple):
    """Held-out cells that judge a trial. Each stands for `weights` of its kind, since zeros may be sampled."""

    cells: Array
    values: Array
    weights: Array
    blocks: Array

    def with_few_zeros(self, most: float) -> "ScoredCells":
        """Keep the first of some shuffled zeros, which then stand for more."""
        is_zero, most = self.values == 0, math.ceil(most)
        is_kept = ~is_zero | (is_zero.cumsum() <= most)
        weights = np.where(is_zero, self.weights * max(is_zero.sum() / most, 1), self.weights)
        return ScoredCells(self.cells[:, is_kept], self.values[is_kept], weights[is_kept], self.blocks[is_kept])


class Fold(NamedTuple):
    """The target as a trial sees it, and the cells that judge the trial."""

    visible: Dataset
    groups: Mapping[Group, ScoredCells]
    held_out: HeldOut
    window: Window | None = None  # if it tests the future, at whose start every table on its clock is cut
    out_of_reach: Array | None = None  # that window's links to an entity that is yet to come


def split_like_the_task(problem: Problem, effort: float, random: np.random.Generator) -> list[Fold]:
    """Return folds whose held-out cells do not overlap: the fewer the links, the more folds, times `effort`."""
    draw = _draw_folds if problem.target.events is None else _folds_of_the_future
    folds = [fold for fold in draw(problem, effort, random) if fold.visible.box.summary.n_links]
    if folds:
        return folds
    # There is too little to hold any of it out.
    no_cells = np.empty((problem.target.ndim, 0), keys.INDEX)
    nothing = ScoredCells(no_cells, np.empty(0), np.empty(0), np.empty(0, np.intp))
    return [Fold(problem.target, dict.fromkeys([None, *problem.new_modes], nothing), HeldOut(no_cells, (), False))]


def _draw_folds(problem: Problem, effort: float, random: np.random.Generator) -> Iterator[Fold]:
    target, task, new_modes = problem.target, problem.task, problem.new_modes
    # Among the zeros of a ranking nothing is hidden, so only as many are drawn as the judges use.
    n_zeros = math.ceil(effort * _ZEROS_OF_RANKINGS) if task.is_ranking else "auto"
    samples = draw_samples(target.name, target.local, n_zeros, problem.schema.undirected, random)
    n_links = np.count_nonzero(samples.values) if task.has_links else len(samples.values)
    is_graph = task.is_ranking and problem.schema.layout().is_graph
    fewest_parts = math.ceil(n_links / (_MOST_LINKS_OF_GRAPHS if is_graph else _MOST_LINKS))
    n_parts = _PARTS_OF_LISTS if task.is_ranking and target.ndim == 2 else _PARTS
    are_readings = bool(problem.schema.ordered) and not task.has_links
    n_parts = _PARTS_OF_READINGS if are_readings else n_parts
    n_parts = max(_PARTS_OF_GRAPHS if is_graph else n_parts, fewest_parts)
    # With more than two new modes, each gives up fewer entities, so that as many cells remain.
    n_entity_parts = max(_PARTS * max(len(new_modes), 2) // 2, fewest_parts)
    entity_folds = {mode: deal_like_the_gaps(problem, mode, n_entity_parts, random) for mode in new_modes}

    turns, n_units = _turns(samples), n_links
    if axis_of_gaps(problem) is not None:
        units = units_like_the_gaps(problem, samples.cells)
        turns, n_units = random.permutation(units.max() + 1)[units], units.max() + 1
    n_folds = math.ceil(effort * _FOLDS / math.sqrt(max(n_links, _FEW_LINKS)))
    if are_readings:  # those of one gap err together, and so count as one
        n_folds = math.ceil(2 * effort * _FOLDS / math.sqrt(max(n_units, 4 * _FEW_LINKS)))
    if is_graph and target.ndim == 2:
        n_folds = max(n_folds, math.ceil(effort * min(_LINKS_TO_BLEND * n_parts / n_links, _PARTS)))
    for mode in set(new_modes) & set(problem.schema.ordered):
        n_labels = np.count_nonzero(problem.has_cells(mode))
        n_folds = max(n_folds, math.ceil(effort * min(_LABELS_TO_BLEND * n_entity_parts / n_labels, _PARTS / 2)))
    for number in range(min(n_folds, n_parts)):
        is_new = {mode: folds.held_out(number) for mode, folds in entity_folds.items()}
        blocks = turns // n_parts
        for axis, mode in enumerate(problem.schema.target_modes):
            if mode in is_new and mode not in problem.schema.ordered:  # whose few labels would fill few blocks
                place_in_fold = entity_folds[mode].turns[samples.cells[axis]] // entity_folds[mode].n_folds
                blocks = np.where(is_new[mode][samples.cells[axis]], place_in_fold + _BLOCKS_A_FOLD * number, blocks)
        groups = _groups(problem, samples, turns % n_parts == number, blocks, is_new)
        yield _fold(problem, target, groups, groups[None].cells, is_new)


def _folds_of_the_future(problem: Problem, effort: float, random: np.random.Generator) -> Iterator[Fold]:
    """Test each of the latest periods on what came before it. Entities that first come in one are new in it."""
    modes = problem.schema.target_modes
    for window, past, samples in latest_periods(problem, effort, random):
        cells = samples.cells
        links = cells[:, (samples.values != 0) | (not problem.task.has_links)]
        comes_later = {mode: ~past.has_cells(mode) for mode in modes}
        stand_ins = _stand_ins(problem, links, comes_later, random)
        is_new = {mode: flags | stand_ins.get(mode, False) for mode, flags in comes_later.items()}

        # What one entity does in a period is all of a piece, so it stays in one block.
        blocks = _turns(samples)
        if not problem.schema.layout().is_graph and len(np.unique(links[0])) > 2 * N_BLOCKS:
            blocks = blocks_by_hash(cells[:1])
        groups = _groups(problem, samples, np.ones(len(blocks), bool), blocks, is_new)
        is_out_of_reach = (_count_ends(links, modes, is_new) == 1) & (_count_ends(links, modes, comes_later) == 1)
        fold = _fold(problem, past, groups, cells[:, :0], stand_ins)
        yield fold._replace(window=window, out_of_reach=links[:, is_out_of_reach])


def _stand_ins(
    problem: Problem, links: Array, comes_later: Mapping[str, Array], random: np.random.Generator
) -> dict[str, Array]:
    """Flag some known entities to hide, of each mode whose true newcomers have too few links in a period."""
    n_parts = int(np.clip(links.shape[1] // _LINKS_OF_NEWCOMERS, _PARTS_OF_LISTS, 2 * _PARTS))
    stand_ins = {}
    for mode in problem.new_modes:
        flags = comes_later[mode]
        if np.count_nonzero(_count_ends(links, problem.schema.target_modes, {mode: flags})) < _LINKS_OF_NEWCOMERS:
            stand_ins[mode] = EntityFolds.deal(len(flags), np.flatnonzero(~flags), n_parts, random).held_out(0)
    return stand_ins


def _count_ends(cells: Array, modes: Sequence[str], flags: Mapping[str, Array]) -> Array:
    """Count each cell's entities that are flagged, by mode."""
    on_axes = [flags[mode][row] for mode, row in zip(modes, cells, strict=True) if mode in flags]
    return sum(on_axes, np.zeros(cells.shape[1], np.int64))


def blocks_by_hash(cells: Array) -> Array:
    """Give equal cells one block, which is the same in every fold."""
    return (keys.scrambled(cells) % np.uint64(N_BLOCKS)).astype(np.intp)


def _turns(samples: Draw) -> Array:
    """Count links and zeros apart. Samples are shuffled, so dealing by that gives each part its share of both."""
    is_link = samples.values != 0
    return np.where(is_link, np.cumsum(is_link), np.cumsum(~is_link))


def _groups(
    problem: Problem, samples: Draw, is_in_part: Array, blocks: Array, is_new: Mapping[str, Array]
) -> dict[Group, ScoredCells]:
    """Sort samples into one part of those of known entities, and all those of each mode's new ones."""
    modes, cells = problem.schema.target_modes, samples.cells
    is_new_on = {axis: is_new[mode][cells[axis]] for axis, mode in enumerate(modes) if mode in is_new}
    n_new = _count_ends(cells, modes, is_new)

    # A cell with two new entities is in no group: it is hidden with them, and judges nothing.
    is_in_group: dict[Group, Array] = {None: is_in_part & (n_new == 0)}
    for axis, flags in is_new_on.items():
        if modes[axis] in problem.new_modes:
            is_in_group[modes[axis]] = is_in_group.get(modes[axis], False) | (flags & (n_new == 1))

    weights = np.where(samples.values != 0, 1, samples.zero_weight)
    return {
        group: ScoredCells(
            cells[:, flags], samples.values[flags].astype(np.float64), weights[flags], blocks[flags] % N_BLOCKS
        )
        for group, flags in is_in_group.items()
    }


def _fold(
    problem: Problem, target: Dataset, groups: Mapping[Group, ScoredCells], cells: Array, entities: Mapping[str, Array]
) -> Fold:
    """Hide some cells of the target, and the flagged entities of some modes."""
    modes = problem.schema.target_modes
    by_axis = [(modes.index(mode), flags) for mode, flags in entities.items()]
    held_out = HeldOut(cells, by_axis, as_zeros=problem.task.is_ranking)
    return Fold(held_out.hide_from(target, modes), groups, held_out)
