"""The rows of the data that most support a link: those without which its entities would score it lower."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.copies import EntityRows
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.schema import Schema

_MOST_ALONE, _FINALISTS = 48, 16  # rows that are each left out alone: without a first round, and after one
_WIDEST_GRID = 32
_MOST_ROWS = 30_000  # of one entity. Among more, no single row matters.
_ROUNDING = 1e-5  # of a score


class Support(NamedTuple):
    """One row, and its share of all the support for a link."""

    dataset: str
    cell: tuple[int, ...]
    share: float


def supporting_rows(
    predictor: FittedPredictor, cells: Array, n_threads: int, axes: Sequence[int] | None = None
) -> list[list[Support]]:
    """List, for each of some cells, the rows of its entities on some axes that raise its score, the most first."""
    schema, tables = predictor.schema, predictor.data_for("a reason").tables
    effects: list[dict[tuple[str, tuple[int, ...]], float]] = [defaultdict(float) for _ in cells.T]
    blend = _quick_part(predictor)
    for axis in _telling_axes(schema) if axes is None else axes:
        for entity in np.unique(cells[axis]).tolist():
            rows, sharing = EntityRows.of(schema, tables, axis, entity), np.flatnonzero(cells[axis] == entity)
            if not 0 < rows.n_rows <= _MOST_ROWS:
                continue
            numbers, falls = _falls(blend, rows, cells[:, sharing], n_threads)
            for number, of_row in zip(numbers.tolist(), falls, strict=True):
                for place, fall in zip(sharing.tolist(), of_row.tolist(), strict=True):
                    effects[place][_one_way(schema, *rows.row(number))] += fall
    return [_with_shares(of_cell) for of_cell in effects]


def _quick_part(predictor: FittedPredictor) -> Blend:
    """Leave out the signals that fold in slowly; but for the weightiest, if no other tells one row from another."""
    recipes = predictor.plan.recipes
    slow = [place for place, recipe in enumerate(recipes) if recipe.unwrapped.folds_in_slowly(predictor.schema)]
    quick = [place for place in range(len(recipes)) if place not in slow]
    tells_rows_apart = any(recipes[n].singles_out and not recipes[n].unwrapped.baseline for n in quick)
    return predictor.blend.only(quick if tells_rows_apart else slow[:1] + quick)


def _telling_axes(schema: Schema) -> list[int]:
    """Return the ends of a graph, or else the axes that have no order: copies of a label would be its neighbours."""
    pairs = symmetry.same_mode_pairs(schema.target_modes)
    if pairs:
        return list(pairs[0])
    return [axis for axis, mode in enumerate(schema.target_modes) if mode not in schema.ordered] or [0]


def _one_way(schema: Schema, dataset: str, cell: tuple[int, ...]) -> tuple[str, tuple[int, ...]]:
    """Write a row of an undirected target alike from both its ends."""
    if dataset != schema.target:
        return dataset, cell
    return dataset, min(tuple(image.tolist()) for image in schema.undirected.images(np.array(cell)))


def _falls(blend: Blend, rows: EntityRows, cells: Array, n_threads: int) -> tuple[Array, Array]:
    """Return the numbers of an entity's likeliest rows, and how far each cell's score falls without each."""
    is_kept, is_candidate = _flag_rows(rows, cells, blend.task.has_links)

    def falls_without(lacks: Array) -> Array:
        keeps = is_kept & ~np.vstack([np.zeros(rows.n_rows, bool), lacks])
        folded = blend.fold_in(rows.copies(keeps), False, n_threads)
        of_copies = np.tile(cells, len(keeps))
        of_copies[rows.axis] = np.arange(len(keeps), dtype=np.int64).repeat(cells.shape[1])
        whole, *others = folded.scores.at(of_copies).reshape(len(keeps), -1)
        falls = whole - np.reshape(others, (len(lacks), -1))
        return falls * (np.abs(falls) > _ROUNDING * np.abs(whole))

    numbers = np.flatnonzero(is_candidate)
    if len(numbers) > _MOST_ALONE:
        # Lay the rows out on a grid, and leave out each of its lines. A row that matters shows in both of its own.
        side = min(math.ceil(math.sqrt(len(numbers))), _WIDEST_GRID)
        turns = np.random.default_rng(0).permutation(len(numbers))
        across, down = turns % side, side + turns // side % side
        lacks = np.zeros((2 * side, rows.n_rows), bool)
        lacks[across, numbers] = lacks[down, numbers] = True
        of_lines = falls_without(lacks)
        of_lines -= np.median(of_lines, axis=0)
        promise = np.minimum(of_lines[across], of_lines[down])
        numbers = numbers[np.unique(np.argsort(-promise, axis=0, kind="stable")[:_FINALISTS])]
    if not len(numbers):
        return numbers, np.empty((0, cells.shape[1]))
    return numbers, falls_without(numbers[:, None] == np.arange(rows.n_rows, dtype=np.int64))


def _flag_rows(rows: EntityRows, cells: Array, has_links: bool) -> tuple[Array, Array]:
    """Flag the rows that every copy starts with, and those that could be a reason: no zero among links.

    A link that is known already must not speak for itself, unless it may come again.
    """
    schema, are_kept, are_candidates = rows.schema, [], []
    for one in rows.slices:
        is_target, is_kept = one.table.name == schema.target, np.ones(len(one.rows.values), bool)
        for image in schema.undirected.images(cells) if is_target and not schema.repeats else ():
            is_kept &= ~(one.rows.cells[:, :, None] == image[:, None]).all(axis=0).any(axis=1)
        are_kept.append(is_kept)
        are_candidates.append(is_kept & ((one.rows.values != 0) | (is_target and not has_links)))
    return np.concatenate(are_kept), np.concatenate(are_candidates)


def _with_shares(effects: dict[tuple[str, tuple[int, ...]], float]) -> list[Support]:
    raising = sorted(((effect, row) for row, effect in effects.items() if effect > 0), key=lambda pair: -pair[0])
    total = sum(effect for effect, _ in raising)
    return [Support(*row, effect / total) for effect, row in raising]
