"""Guess what the cells of a table mean, for the main table and side files alike."""

import math
import re

import numpy as np
import pandas as pd

from sklearn_gctf._text import count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.names import bare
from sklearn_gctf.understanding.guessing.entities import ONE_WAY, are_named_as
from sklearn_gctf.understanding.meaning import Meaning

_COUNTS = re.compile(r"count|plays|visits|clicks|views|quantity|qty|purchases|orders|times$|freq|^n$|^num")
_SPENDING = re.compile("amount|^amt$|spen[dt]|revenue|sales|^units|sold|bought|purchased|paid")
_RATINGS = re.compile("rating|stars|score|grade")
_DIRECTION = re.compile(r"\b(un)?directed\b", re.IGNORECASE)
_ALL_ONES = "every value is 1"
# With a greater share below zero, values are no counts: if they are called so, and if only their spread suggests it.
_MOST_RETURNS, _FEW_RETURNS = 0.25, 0.04
_DENSEST_PURCHASES = 0.6  # of all pairs. Amounts that most pairs have are measurements.
_FEWEST_VALUES = 20  # whose spread says anything


def settle_cells(meaning: Meaning) -> None:
    """Guess what unlisted cells are, how repeated rows merge, and whether links have a direction."""
    file, values = meaning.file, meaning.values
    if values is not None and np.isnan(values).all():
        raise file.error(
            f"{file.path} has no number in {quoted([meaning.value]) if meaning.value else 'its matrix'}.",
            f"Fill it in, or name another {file.flag('value')}.",
            "value",
        )
    are_ones = values is not None and bool((values[~np.isnan(values)] == 1).all())
    if stated := file.get("unlisted"):
        meaning.unlisted = stated
    else:
        meaning.unlisted, meaning.why_unlisted = ("zero", _ALL_ONES) if are_ones else _guess_unlisted(meaning)
    if file.get("graph") in ("directed", "undirected") and not meaning.is_graph:
        raise file.error(
            f"{file.flag('graph', file.get('graph'))} needs two columns of the same entities, as in "
            f"{file.flag('ids', 'a=person,b=person')}.",
            option="graph",
        )
    if meaning.is_graph:
        meaning.is_symmetric = file.get("graph") == "undirected" if file.get("graph") else _is_undirected(meaning)
    is_counted = meaning.value and meaning.unlisted == "zero" and not are_ones
    meaning.duplicates = file.get("duplicates") or ("sum" if is_counted and not _is_listed_twice(meaning) else None)


def _guess_unlisted(meaning: Meaning) -> tuple[str, str]:
    """Guess what a cell without a row is, and say why. Stop if the values could well be of either kind."""
    if (values := meaning.values) is None:
        return "zero", ""
    present, name = values[~np.isnan(values)], bare(meaning.value or "")
    if meaning.is_wide:
        return ("zero", "") if len(present) == len(values) else ("missing", "")
    if _RATINGS.search(name):
        return "missing", "the values look like ratings"

    are_spent = bool(_SPENDING.search(name)) and "price" not in name and _density(meaning) < _DENSEST_PURCHASES
    is_called_count = are_spent or bool(_COUNTS.search(name))
    n_negative = np.count_nonzero(present < 0)
    if n_negative and _may_be_returns(present, is_called_count):
        raise _doubt_of_returns(meaning, values < 0)
    if n_negative or np.isin(present, (0, 1)).all():
        return "missing", "the values may be 0 or below"
    if is_called_count or _are_skewed(present):
        return "zero", f"the values look like {'amounts' if are_spent else 'counts'}"
    if meaning.is_graph and name in ("weight", "strength"):
        return "zero", "the values look like weights"
    if meaning.file.is_main and not meaning.file.is_part and _fall_from_one(present):
        file = meaning.file
        raise file.error(
            f"{file.path}: most values of {quoted([meaning.value])} are 1, and few are high, so they may be counts.",
            f"Say what a pair without a row is: {file.flag('unlisted', 'zero')} for counts, or "
            f"{file.flag('unlisted', 'missing')} for ratings.",
            "unlisted",
            column=meaning.value,
        )
    return "missing", "the values look like ratings or measurements"


def _density(meaning: Meaning) -> float:
    """Return the share of all cells that have a row."""
    codes = [meaning.sheet.distinct(column)[0] for column in meaning.id_columns]
    n_listed = len(pd.MultiIndex.from_arrays(codes).unique())
    return n_listed / math.prod(int(of_axis.max()) + 1 for of_axis in codes) if len(codes) > 1 else 0


def _may_be_returns(values: Array, is_called_count: bool) -> bool:
    """Tell whether the values below zero are a few among counts."""
    n_negative, positive = int(np.count_nonzero(values < 0)), values[values > 0]
    if is_called_count:
        return n_negative < _MOST_RETURNS * len(values)
    return n_negative <= max(_FEW_RETURNS * len(values), 1) and (_are_skewed(positive) or _fall_from_one(positive))


def _are_skewed(values: Array) -> bool:
    """Tell whether whole numbers start at 1, and have a long tail."""
    if not len(values) or (values % 1).any():
        return False
    return bool(values.min() == 1 and values.max() > max(10, 5 * np.median(values)))


def _fall_from_one(values: Array) -> bool:
    """Tell whether most of some whole numbers are 1, and fewer are 2 and 3. Few scales are used so."""
    if len(values) < _FEWEST_VALUES or (values % 1).any() or values.min() < 1:
        return False
    ones, twos, threes = (np.mean(values == level) for level in (1, 2, 3))
    return bool(ones > 0.5 and twos > threes > 0)


def _doubt_of_returns(meaning: Meaning, is_negative: Array) -> InputError:
    file, row = meaning.file, int(is_negative.argmax())
    return file.error(
        f"{meaning.sheet.at(row)}: column {quoted([meaning.value])} looks like counts, but is below zero in "
        f"{count(int(is_negative.sum()), 'row')}.",
        f"If those are returns, leave them out with {file.flag('keep', f'{meaning.value}>0')}. If the values are "
        f"ratings or measurements, add {file.flag('unlisted', 'missing')}.",
        "keep",
        column=meaning.value,
        row=int(meaning.sheet.lines[row]),
    )


def _is_undirected(meaning: Meaning) -> bool:
    """Go by whether every link is listed both ways, or by a comment; or else by whether none is, and the names."""
    if len(meaning.axes) > 2 or (meaning.timing and meaning.timing.option == "order"):
        return False
    sheet, (first, second) = meaning.sheet, meaning.axes
    if meaning.is_wide:
        rows, matrix = sheet.texts(str(first.column)), meaning.matrix
        if len(set(rows)) < len(rows) or set(rows) != set(matrix.columns):
            return False
        return np.array_equal(square := matrix[rows].to_numpy(), square.T, equal_nan=True)
    is_returned = _flag_returned(meaning)
    if is_returned.all():
        return meaning.value is None or bool(_flag_returned(meaning, meaning.value).all())
    if stated := _DIRECTION.search(" ".join(sheet.comments)):
        return bool(stated[1])
    return not is_returned.any() and not are_named_as(ONE_WAY, first.name, second.name)


def _is_listed_twice(meaning: Meaning) -> bool:
    return meaning.is_symmetric and not meaning.is_wide and bool(_flag_returned(meaning, meaning.value).all())


def _flag_returned(meaning: Meaning, value: str | None = None) -> Array:
    """Flag the rows of a graph whose reverse is listed too, and alike in any column `value`. Loops are left out."""
    sheet, ends = meaning.sheet, [str(axis.column) for axis in meaning.ends]
    a, b = sheet.distinct(*ends)[0].reshape(-1, 2).T
    rest = [
        sheet.distinct(column)[0]
        for column in (*(axis.column for axis in meaning.axes), value)
        if column and column not in ends
    ]
    rows, reverses = (pd.MultiIndex.from_arrays([*pair, *rest]) for pair in ((a, b), (b, a)))
    return rows.isin(reverses)[a != b]
