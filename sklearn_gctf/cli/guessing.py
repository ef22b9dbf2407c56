"""Guess what the main table means, and the parts of that guess which side tables share."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.cli.inputs import Input, columns_for
from sklearn_gctf.cli.meaning import Axis, Meaning
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.layout import UNNAMED, bare
from sklearn_gctf.files.sheet import Sheet

VAGUE = ANY_NODE, ANY_ROW, ANY_COLUMN = "node", "row", "column"
"""What entities are called until a file names them."""

_ONE_WAY = (
    "head tail",
    "from to",
    "subject object",
    "follower followed",
    "follower followee",
    "citing cited",
    "parent child",
    "sender recipient",
    "sender receiver",
)
_EITHER_WAY = ("a b", "u v", "i j", "source target", "src dst", "user friend")
_END = re.compile(r"(.+?)(?:1|2|a|b|from|to)|(?:from|to|source|target|src|dst)(.+)")
_COUNTS = re.compile(r"count|plays|visits|clicks|views|quantity|qty|purchases|orders|times$|freq|^n$|^num")
_RATINGS = re.compile("rating|stars|score|grade")
_ALL_ONES = "every value is 1"
_FEWEST_COLUMNS = 4  # of a matrix that no flag calls one


def entity_word(name: str) -> str:
    """Write a name so that "Movie ID", "movies" and "movie" are one."""
    word = bare(name)
    return re.sub("(ie|y)$", "i", (word.removesuffix("id") or word).removesuffix("s"))


def without_end(name: str) -> str | None:
    """Turn "film_a" or "to_film" into "film", if a name marks one end of a link."""
    match = _END.fullmatch(bare(name))
    return match and (match[1] or match[2])


def spellings_in(sheet: Sheet, column: str) -> set[str]:
    """Return a column's ids, in a form that small differences do not change."""
    return set(map(spelling, sheet.distinct(column)[1])) - {""}


def are_numbers(ids: set[str]) -> bool:
    """Tell whether ids are whole numbers, which overlap with any others by chance."""
    return 2 * sum(map(str.isdigit, ids)) > len(ids)


def _named_as(pairs: Sequence[str], first: str, second: str) -> bool:
    return any({entity_word(first), entity_word(second)} == set(map(entity_word, own.split())) for own in pairs)


def list_the_same(sheet: Sheet, first: str, second: str) -> bool:
    """Tell whether two columns list the same entities: text by its overlap, and numbers by the columns' names."""
    a, b = spellings_in(sheet, first), spellings_in(sheet, second)
    ends = without_end(first), without_end(second)
    if _named_as((*_ONE_WAY, *_EITHER_WAY), first, second) or (ends[0] and ends[0] == ends[1]):
        return len(a & b) > 0.05 * min(len(a), len(b))
    return not are_numbers(a) and len(a & b) > 0.3 * min(len(a), len(b))


def is_square(sheet: Sheet) -> bool:
    """Tell whether the header lists the ids of the first column."""
    header, rows = set(map(spelling, sheet.columns[1:])), spellings_in(sheet, sheet.columns[0])
    return len(header) > 1 and len(header & rows) > 0.9 * max(len(header), len(rows))


def may_be_matrix(sheet: Sheet, columns: Sequence[str]) -> bool:
    """Tell whether the first of some columns has an id for each row, and the others are numbers."""
    n_ids = len(sheet.distinct(columns[0])[1])
    others = [name for name in columns[1:][:: 1 + len(columns) // 20] if sheet.distinct(name)[1].any()]
    return n_ids > 0.9 * len(sheet.frame) and 2 * sum(map(sheet.has_numbers, others)) > len(others) > 1


def main_table(file: Input) -> Meaning:
    """Understand the table whose links are wanted."""
    sheet, role, ignored = file.sheet, file.get("role"), list(columns_for(file, "ignore"))
    if role not in (None, "pairs", "matrix"):
        raise ValueError(
            f"{file.flag('role', role)}: the main table is pairs or a matrix. For a side file, put its name first, as "
            f"in --role NAME:{role}."
        )
    value, given = file.get("value"), file.ids
    columns = [name for name in sheet.columns if name not in ignored]
    is_open = not given or (len(given) == 2 and sheet.find(given[1][0]) is None)
    if role is None and is_open and value is None and len(columns) >= _FEWEST_COLUMNS and may_be_matrix(sheet, columns):
        role = "matrix"
    if role == "matrix":
        meaning = Meaning(file, role, _axes_of_matrix(file), file.name, ignored)
    else:
        value = None if value in (None, "none") and sheet.find(str(value)) is None else sheet.column(str(value))
        meaning = Meaning(
            file,
            "pairs",
            _axes_of_pairs(file, [own for own in columns if own not in (value, UNNAMED)]),
            file.name,
            ignored,
            value,
        )
    settle_cells(meaning)
    return meaning


def _axes_of_matrix(file: Input) -> list[Axis]:
    sheet, corner = file.sheet, file.sheet.columns[0]
    if file.get("value") or len(file.ids) not in (0, 2):
        raise ValueError(
            f"{file.path} is a matrix, so it takes no --value, and --ids names its rows and its columns, as in --ids "
            "drug,target."
        )
    is_graph = file.get("graph") != "no" and (bool(file.get("graph")) or is_square(sheet))
    if is_graph and not file.get("graph") and are_numbers(spellings_in(sheet, corner)) and file.ids:
        is_graph = _named_as((*_ONE_WAY, *_EITHER_WAY), file.ids[0][0], file.ids[1][0])
    rows = (ANY_NODE if is_graph else ANY_ROW) if corner == UNNAMED else corner
    given = file.ids or [(rows, None), (f"other_{rows}" if is_graph else unused_name(ANY_COLUMN, [rows]), None)]
    is_graph = is_graph and not any(entity for _, entity in given)
    mode = rows if not file.ids else ANY_NODE
    return [
        Axis(column, name, entity or (mode if is_graph else name))
        for column, (name, entity) in zip((corner, None), given, strict=True)
    ]


def _axes_of_pairs(file: Input, columns: list[str]) -> list[Axis]:
    sheet = file.sheet
    if not file.ids and len(columns) != 2:
        example = file.flag("ids", columns[:2] if len(columns) > 1 else ["user", "item"])
        raise ValueError(
            f"{file.path} has the columns {quoted(sheet.columns)}. Say which hold the ids, as in {example}, and which "
            "the --value, if any."
        )
    given = file.ids or [(name, None) for name in columns]
    axes = [Axis(sheet.column(name), name, entity or name) for name, entity in given]
    used = [axis.column for axis in axes]
    if len(set(used)) < max(len(used), 2) or sheet.find(file.get("value") or "") in used:
        raise ValueError(
            f"{file.flag('ids', file.get('ids'))} must name two or more different columns, and not that of --value."
        )
    if any(entity for _, entity in given) or file.get("graph") == "no":
        return axes
    pairs = [(a, b) for b in reversed(range(len(axes))) for a in range(b)]
    same = next(((a, b) for a, b in pairs if list_the_same(sheet, str(used[a]), str(used[b]))), None)
    for n in same or (pairs[0] if file.get("graph") else ()):
        axes[n] = axes[n]._replace(mode=unused_name(ANY_NODE, [axis.name for axis in axes]))
    return axes


def settle_cells(meaning: Meaning) -> None:
    """Guess what unlisted cells are, how repeated rows merge, and whether links have a direction."""
    file, values = meaning.file, meaning.values
    if values is not None and np.isnan(values).all():
        raise ValueError(
            f"{file.path} has no number in {quoted([meaning.value]) if meaning.value else 'its matrix'}. Fill it in, "
            "or name another --value."
        )
    unlisted, why = _unlisted(meaning)
    meaning.unlisted, meaning.why_unlisted = file.get("unlisted") or unlisted, "" if file.get("unlisted") else why
    if file.get("graph") in ("directed", "undirected") and not meaning.is_graph:
        raise ValueError(
            f"{file.flag('graph', file.get('graph'))} needs two columns of the same entities, as in "
            f"{file.flag('ids', 'a=person,b=person')}."
        )
    if meaning.is_graph:
        meaning.is_symmetric = file.get("graph") == "undirected" if file.get("graph") else _is_undirected(meaning)
    is_counted = meaning.value and meaning.unlisted == "zero" and why != _ALL_ONES
    meaning.duplicates = file.get("duplicates") or ("sum" if is_counted and not _is_listed_twice(meaning) else None)


def _unlisted(meaning: Meaning) -> tuple[str, str]:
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
    return (
        ("zero", "the values look like counts")
        if is_skewed
        else ("missing", "the values look like ratings or measurements")
    )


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
    is_returned = _returned(meaning)
    if is_returned.all():
        return meaning.value is None or bool(_returned(meaning, meaning.value).all())
    return not is_returned.any() and not _named_as(_ONE_WAY, first.name, second.name)


def _is_listed_twice(meaning: Meaning) -> bool:
    return meaning.is_symmetric and not meaning.is_wide and bool(_returned(meaning, meaning.value).all())


def _returned(meaning: Meaning, value: str | None = None) -> Array:
    """Flag the rows of a graph whose reverse is listed too, and alike in any column `value`. Loops are left out."""
    sheet, ends = meaning.sheet, [str(axis.column) for axis in meaning.ends]
    a, b = sheet.distinct(*ends)[0].reshape(-1, 2).T
    rest = [
        sheet.distinct(own)[0] for own in (*(axis.column for axis in meaning.axes), value) if own and own not in ends
    ]
    rows, reverses = (pd.MultiIndex.from_arrays([*pair, *rest]) for pair in ((a, b), (b, a)))
    return rows.isin(reverses)[a != b]
