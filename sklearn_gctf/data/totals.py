"""Notice the totals and subtotals that spreadsheets and pivot tables put among the data."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels import spelling

_TOTAL = {"total", "totals", "totale", "totaal", "gesamt", "summe"}
_MARGIN = {*_TOTAL, "all", "sum"}  # the last two are also ordinary labels
_NEVER_DATA = re.compile(r"\b(sub[- ]?|grand )totals?\b")
_OF_GROUP = re.compile(r"(.+) total|total:? (?:for |of )?(.+)")
_HINT = re.compile("tota|sum|all|gesamt", re.IGNORECASE)
_FILLERS = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "*", "n/a"}


def _word(label: object) -> str:
    return spelling(label).rstrip(": ") if isinstance(label, str) else ""


def _message(what: str, which: str, label: object) -> str:
    return f"{what}: {which}, {label!r}, looks like a total, but is read as data. If so, drop it."


def _among(labels: pd.Index, sums: Callable[[], Array]) -> object | None:
    """Find a label that says it is a subtotal, or whose values add up to those of all the others."""
    if labels.dtype.kind != "O":
        return None
    ids = labels.tolist()
    words = {n: _word(label) for n, label in enumerate(ids) if isinstance(label, str) and _HINT.search(label)}
    groups = {n: match[1] or match[2] for n, word in words.items() if (match := _OF_GROUP.fullmatch(word))}
    spelt = set(map(spelling, ids)) if groups else set()
    for n, word in words.items():
        if _NEVER_DATA.search(word) or groups.get(n) in spelt:
            return ids[n]
        if word in _MARGIN and len(ids) > 2 and (own := sums()).any() and np.isclose(2 * own[n], own.sum(), 1e-3, 0):
            return ids[n]
    return None


def in_long(what: str, codes: Sequence[Array], ids: Sequence[pd.Index], values: Array | None) -> str:
    """Describe a total among the rows of a long table; return "" if there is none."""
    last = [label for row, own in zip(codes, ids, strict=True) for label in own.take(row[-1:])]
    for column, (label, word) in enumerate(zip(last, map(_word, last), strict=True)):
        is_alone = all(_word(other) in _MARGIN | _FILLERS for other in last)
        is_heading = column == 0 and word in _MARGIN and np.count_nonzero(codes[0] == codes[0][-1]) == 1
        if word in _TOTAL or (word in _MARGIN and is_alone) or is_heading:
            return _message(what, "its last row", label)
    for row, own in zip(codes, ids, strict=True):

        def sums(row: Array = row) -> Array:
            return np.zeros(1) if values is None else np.bincount(row, np.nan_to_num(values))

        if (label := _among(own, sums)) is not None:
            return _message(what, "one of its ids", label)
    return ""


def in_wide(what: str, kind: str, labels: pd.Index, sums: Callable[[], Array]) -> str:
    """Describe a total among the rows, or the columns, of a wide frame; return "" if there is none."""
    if len(labels) and _word(labels[-1]) in _MARGIN:
        return _message(what, f"its last {kind}", labels[-1])
    label = _among(labels, sums)
    return "" if label is None else _message(what, f"one of its {kind}s", label)
