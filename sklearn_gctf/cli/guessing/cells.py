"""Guess what the cells of a table mean, for the main table and side files alike."""

import re

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.cli.guessing.entities import (
    ONE_WAY,
    are_named_as,
)
from sklearn_gctf.cli.meaning import Meaning
from sklearn_gctf.files.layout import bare

_COUNTS = re.compile(r"count|plays|visits|clicks|views|quantity|qty|purchases|orders|times$|freq|^n$|^num")
_RATINGS = re.compile("rating|stars|score|grade")
_ALL_ONES = "every value is 1"


def settle_cells(meaning: Meaning) -> None:
    """Guess what unlisted cells are, how repeated rows merge, and whether links have a direction."""
    file, values = meaning.file, meaning.values
    if values is not None and np.isnan(values).all():
        raise ValueError(
            f"{file.path} has no number in {quoted([meaning.value]) if meaning.value else 'its matrix'}. Fill it in, "
            "or name another --value."
        )
    unlisted, why = _guess_unlisted(meaning)
    meaning.unlisted = file.get("unlisted") or unlisted
    meaning.why_unlisted = "" if file.get("unlisted") else why
    if file.get("graph") in ("directed", "undirected") and not meaning.is_graph:
        raise ValueError(
            f"{file.flag('graph', file.get('graph'))} needs two columns of the same entities, as in "
            f"{file.flag('ids', 'a=person,b=person')}."
        )
    if meaning.is_graph:
        meaning.is_symmetric = file.get("graph") == "undirected" if file.get("graph") else _is_undirected(meaning)
    is_counted = meaning.value and meaning.unlisted == "zero" and why != _ALL_ONES
    meaning.duplicates = file.get("duplicates") or ("sum" if is_counted and not _is_listed_twice(meaning) else None)


def _guess_unlisted(meaning: Meaning) -> tuple[str, str]:
    """Guess what a cell without a row is, and say why."""
    if (values := meaning.values) is None:
        return "zero", ""
    present, name = values[~np.isnan(values)], bare(meaning.value or "")
    if (present == 1).all():
        return "zero", _ALL_ONES
    if meaning.is_wide:
        return ("zero", "") if len(present) == len(values) else ("missing", "")
    if _RATINGS.search(name):
        return "missing", "the values look like ratings"
    if (present < 0).any() or np.isin(present, (0, 1)).all():
        return "missing", "the values may be 0 or below"
    if _COUNTS.search(name):
        return "zero", "the values look like counts"
    if meaning.is_graph and name in ("weight", "strength"):
        return "zero", "the values look like weights"
    is_skewed = present.min() == 1 and present.max() > max(10, 5 * np.median(present)) and not (present % 1).any()
    if is_skewed:
        return "zero", "the values look like counts"
    return "missing", "the values look like ratings or measurements"


def _is_undirected(meaning: Meaning) -> bool:
    """Go by whether every link is listed both ways, or none is and the columns' names give no direction."""
    if len(meaning.axes) > 2:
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
