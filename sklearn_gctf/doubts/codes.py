"""Find values that stand for "missing", such as 99 among ratings from 1 to 5."""

import re
from collections.abc import Iterator

import numpy as np

from sklearn_gctf._text import count
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import list_cells
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.errors import InputWarning

_CODE = re.compile(r"-?9+(\.9+)?|-?9+[78]|-?(77|88)+|777|888|-1")
_FEWEST_VALUES = 20
_MOST_LEVELS, _MOST_CODES = 21, 3  # of a rating scale; and beyond one end of the values
_LONGEST_SCALE = 10  # of whole levels, past which many zeros are those of counts


def find_codes(table: Dataset) -> Iterator[InputWarning]:
    """Warn of each code at either end of the values of a table, whose cells are ratings or measurements."""
    listed = list_cells(table.local, only_links=table.box.summary.has_countless_zeros)
    levels, counts = np.unique(listed.values, return_counts=True)
    if len(listed.values) < _FEWEST_VALUES:
        return
    # Each end is judged against the bulk, so that a code at one does not hide a code at the other.
    is_bulk = ~_look_like_codes(levels)
    high = _codes_at_top(levels, counts, is_bulk)
    low = _codes_at_top(-levels[::-1], counts[::-1], is_bulk[::-1])[::-1]
    is_code = high | low
    has_gaps = table.lists_answers or table.box.summary.n_observed < table.box.summary.n_spanned
    if has_gaps and table.unlisted != "zero" and not is_code.any():
        is_code = (levels == 0) & _zeros_are_off_scale(levels, counts)
    rest = levels[~is_code]
    for code, n_cells in zip(levels[is_code].tolist(), counts[is_code].tolist(), strict=True):
        example = table.cell_name(listed.cells[:, np.argmax(listed.values == code)])
        what = count(n_cells, "zero") if code == 0 else f"the value {code:g} in {count(n_cells, 'cell')}"
        yield InputWarning(
            f'"{table.name}" has {what}, such as {example}, while its other values run from {rest[0]:g} to '
            f'{rest[-1]:g}. If {code:g} means "missing" or "not rated", it distorts every prediction, since it is '
            "fitted as a value.",
            "Drop those rows, or leave those cells empty.",
            in_python=f"frame.replace({code:g}, numpy.nan) on the column of values does that.",
            dataset=table.name,
            column=table.value_name,
        )


def _look_like_codes(levels: Array) -> Array:
    """Flag, among the few lowest and highest of some sorted values, those that people use for "missing"."""
    flags = np.zeros(len(levels), bool)
    for place in {*range(len(levels))[:_MOST_CODES], *range(len(levels))[-_MOST_CODES:]}:
        flags[place] = bool(_CODE.fullmatch(f"{levels[place]:.7g}"))
    return flags


def _codes_at_top(levels: Array, counts: Array, is_bulk: Array) -> Array:
    """Flag the highest of some sorted values, if they are far above all the others."""
    places = np.arange(len(levels), dtype=np.int64)
    for first in range(max(len(levels) - _MOST_CODES, 2), len(levels)):
        below = levels[:first][is_bulk[:first] | (places[:first] == first - 1)]
        span, gap = below[-1] - below[0], levels[first] - below[-1]
        # Unlike counts and measurements, a scale has few levels, and its last is in common use.
        is_scale = first <= _MOST_LEVELS and counts[first - 1] >= max(0.01 * counts[:first].sum(), 2)
        if is_bulk[first:].any():
            is_far = is_scale and gap > 2 * span and counts[first:].sum() < counts[first - 1] and first > 2
        else:
            is_far = (
                gap > span or (gap == span and first > 2) or (is_scale and gap >= 2 * np.diff(below).max(initial=0))
            )
        if is_far and span:
            return places >= first
    return np.zeros(len(levels), bool)


def _zeros_are_off_scale(levels: Array, counts: Array) -> bool:
    """Tell whether zeros pile up below a scale whose lowest ratings are rare. Counts fall from zero instead."""
    if levels[0] != 0 or not 3 < len(levels) <= _MOST_LEVELS or levels[-1] > _LONGEST_SCALE:
        return False
    n_zeros, of_scale = counts[0], counts[1:]
    if n_zeros < 0.05 * counts.sum():
        return False
    leaves_a_gap = levels[1] >= 2 * np.diff(levels[1:]).max()
    # Whether it rises or is level, the upper half of a rating scale is in common use.
    is_top_heavy = of_scale[len(of_scale) // 2 :].sum() >= 0.4 * of_scale.sum()
    return bool(leaves_a_gap or (is_top_heavy and n_zeros > 2 * of_scale[0]))
