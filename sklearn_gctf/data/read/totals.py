"""Notice the totals and subtotals that spreadsheets and pivot tables put among the data."""

import functools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.errors import InputWarning, Subject

_TOTAL = {"total", "totals", "totale", "totaal", "gesamt", "summe"}
_MARGIN = {*_TOTAL, "all", "sum"}  # the last two are also ordinary labels
_NEVER_DATA = re.compile(r"\b(sub[- ]?|grand )totals?\b")
_OF_GROUP = re.compile(r"(.+) total|total:? (?:for |of )?(.+)")
_HINT = re.compile("tota|sum|all|gesamt")
_FILLERS = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "*", "n/a"}


def _word(label: object) -> str:
    return spelling(label).rstrip(": ") if isinstance(label, str) else ""


def may_name_total(text: str) -> bool:
    """Tell whether a field of a last row, or the name of a last column, may call it a total."""
    return bool(_HINT.search(text.lower())) and (_word(text) in _MARGIN or _names_total(_word(text)))


def naming_totals(texts: Sequence[str]) -> list[int]:
    """Find the texts that call a row a total wherever it stands: "Total", "Subtotal" or "Ann Total"."""
    if not _HINT.search("".join(texts).lower()):
        return []
    return [n for n, text in enumerate(texts) if _HINT.search(text.lower()) and _names_total(_word(text), texts)]


def _names_total(word: str, groups: Sequence[str] = ()) -> bool:
    of_group = (match := _OF_GROUP.fullmatch(word)) and (match[1] or match[2]) in map(str.casefold, groups)
    return bool(word in _TOTAL or _NEVER_DATA.search(word) or of_group)


def _doubt(subject: Subject, which: str, label: object) -> InputWarning:
    cause = f"{subject}: {which}, {label!r}, looks like a total, but is read as data."
    return InputWarning(cause, "If so, drop it.", about=subject, option="totals", value="drop")


def _among(labels: pd.Index, sums: Callable[[], Array], closes_group: Callable[[int], bool]) -> object | None:
    """Find a label that says it is a subtotal, or that may be one and whose values add up."""
    if labels.dtype.kind != "O":
        return None
    ids = labels.tolist()
    words = {n: _word(label) for n, label in enumerate(ids) if isinstance(label, str) and _HINT.search(label.lower())}
    groups = {n: match[1] or match[2] for n, word in words.items() if (match := _OF_GROUP.fullmatch(word))}
    spelt = {str(label).casefold() for label in ids} if groups else set()
    for n, word in words.items():
        if _NEVER_DATA.search(word) or groups.get(n) in spelt or (word in _TOTAL and closes_group(n)):
            return ids[n]
        if word in _MARGIN and len(ids) > 2:
            totals = sums()
            if _is_half(totals[n], totals):
                return ids[n]
    return None


def _is_half(part: float, values: Array) -> bool:
    """Tell whether one of some values is the sum of all the others."""
    return part > 0 and math.isclose(2 * part, values.sum(), rel_tol=1e-3)


def in_long(
    subject: Subject, codes: Sequence[Array], ids: Sequence[pd.Index], values: Array | None
) -> InputWarning | None:
    """Describe a total among the rows of a long table, if there is one."""
    if not len(codes[0]) or all(distinct.dtype.kind != "O" for distinct in ids):
        return None
    amounts = np.zeros(len(codes[0])) if values is None else np.nan_to_num(values)

    def has_no_id(row: int) -> bool:
        return all(
            _word(distinct[column[row]]) in _MARGIN | _FILLERS for column, distinct in zip(codes, ids, strict=True)
        )

    def closes_group(column: Array, code: int) -> bool:
        row = int((column == code).argmax())
        groups = (amounts[other == other[row]] for other in codes if other is not column)
        return has_no_id(row) or any(len(group) > 2 and _is_half(amounts[row], group) for group in groups)

    for column, distinct in zip(codes, ids, strict=True):
        last = distinct[column[-1]]
        is_heading = column is codes[0] and _word(last) in _MARGIN and np.count_nonzero(column == column[-1]) == 1
        if _word(last) in _TOTAL or (_word(last) in _MARGIN and has_no_id(-1)) or is_heading:
            return _doubt(subject, "its last row", last)
        label = _among(
            distinct, functools.partial(np.bincount, column, amounts), functools.partial(closes_group, column)
        )
        if label is not None:
            return _doubt(subject, "one of its ids", label)
    return None


def in_wide(subject: Subject, kind: str, labels: pd.Index, sums: Callable[[], Array]) -> InputWarning | None:
    """Describe a total among the rows, or the columns, of a wide frame, if there is one."""
    if len(labels) and _word(labels[-1]) in _MARGIN:
        return _doubt(subject, f"its last {kind}", labels[-1])
    label = _among(labels, sums, lambda _: False)
    return None if label is None else _doubt(subject, f"one of its {kind}s", label)
