"""Hold out cells of the target in imitation of its task, and whole entities in imitation of new ones."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.local import LocalBox, hide_slices
from sklearn_gctf.evaluation.sampling import draw_samples
from sklearn_gctf.selection.inputs import Inputs

N_BLOCKS = 32
"""Held-out cells fall into this many blocks, which are resampled. An entity's cells stay together if it is new."""

_PARTS, _PARTS_OF_LISTS = 8, 5  # a fold holds out one part
_FOLDS, _FEW_LINKS = 64, 170  # the folds are 64 over the root of the links: 5 at most, and 1 from 4,096 links
_MOST_LINKS = 20_000  # to hold out


class HeldOut(NamedTuple):
    """Some held-out cells. Each stands for `weights` of its kind, since zeros may be sampled."""

    cells: Array
    values: Array
    weights: Array
    blocks: Array


class Fold(NamedTuple):
    """The cells that a trial sees, and those that judge it: by the mode that is new in them, or None for known ones."""

    box: LocalBox
    groups: Mapping[str | None, HeldOut]


def folds(inputs: Inputs, new_modes: Sequence[str], effort: float, random: np.random.Generator) -> list[Fold]:
    """Return folds whose held-out cells do not overlap: the fewer the links, the more folds."""
    box = inputs.target.local
    found = [fold for fold in _folds(inputs, new_modes, effort, random) if fold.box.summary.n_links]
    nothing = HeldOut(np.empty((len(box.shape), 0), keys.INDEX), np.empty(0), np.empty(0), np.empty(0, np.intp))
    return found or [Fold(box, dict.fromkeys([None, *new_modes], nothing))]


def _folds(inputs: Inputs, new_modes: Sequence[str], effort: float, random: np.random.Generator) -> Iterator[Fold]:
    target, task = inputs.target, inputs.task
    box, modes = target.local, inputs.layout.model.modes[target.name]
    samples = draw_samples(target.name, box, "auto", inputs.layout.undirected, random)
    cells, weights = samples.cells, np.where(samples.values != 0, 1, samples.zero_weight)
    n_links = np.count_nonzero(samples.values) if task.has_links else len(weights)
    fewest = math.ceil(n_links / _MOST_LINKS)
    n_parts = max(_PARTS_OF_LISTS if task.is_ranking and len(modes) == 2 else _PARTS, fewest)
    n_entity_parts = max(_PARTS * max(len(new_modes), 2) // 2, fewest)
    # Samples are shuffled, so dealing links and zeros in turn gives each part its share of both.
    turns = np.where(samples.values != 0, np.cumsum(samples.values != 0), np.cumsum(samples.values == 0))
    places = {mode: _dealt(inputs.has_cells(mode), random) for mode in new_modes}
    for number in range(min(math.ceil(effort * _FOLDS / math.sqrt(max(n_links, _FEW_LINKS))), n_parts)):
        is_new = {mode: (own >= 0) & (own % n_entity_parts == number) for mode, own in places.items()}
        new_at = {axis: is_new[mode][cells[axis]] for axis, mode in enumerate(modes) if mode in is_new}
        n_new = sum(new_at.values(), np.zeros(len(weights), int))
        blocks = turns // n_parts
        flags: dict[str | None, Array] = {None: (n_new == 0) & (turns % n_parts == number)}
        for axis, own in new_at.items():
            flags[modes[axis]] = flags.get(modes[axis], False) | (own & (n_new == 1))
            blocks = np.where(own, places[modes[axis]][cells[axis]] // n_entity_parts + 9 * number, blocks)
        visible = _without(box, modes, cells[:, flags[None]], task.is_ranking)
        for axis in new_at:
            visible = hide_slices(visible, axis, is_new[modes[axis]])
        groups = {
            mode: HeldOut(cells[:, own], samples.values[own].astype(np.float64), weights[own], blocks[own] % N_BLOCKS)
            for mode, own in flags.items()
        }
        yield Fold(visible, groups)


def _dealt(is_observed: Array, random: np.random.Generator) -> Array:
    """Number the observed entities of a mode in a random order. The others get -1."""
    places = np.full(len(is_observed), -1)
    places[is_observed] = random.permutation(is_observed.sum())
    return places


def _without(box: LocalBox, modes: Sequence[str], cells: Array, as_zeros: bool) -> LocalBox:
    """Take out some cells, and the mirror images that would give them away."""
    cells = symmetry.with_telling_mirrors(box, modes, cells)
    return box.zero(cells) if as_zeros else box.hide(cells)
