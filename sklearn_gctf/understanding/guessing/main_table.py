"""Guess the form of the main table, and where its ids are."""

import difflib

import pandas as pd

from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf.files import numbers
from sklearn_gctf.files.names import UNNAMED, bare, declared_type, names_ids, names_time
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.understanding import rows
from sklearn_gctf.understanding.flags import joined
from sklearn_gctf.understanding.guessing.entities import (
    ANY_COLUMN,
    ANY_NODE,
    ANY_ROW,
    EITHER_WAY,
    ONE_WAY,
    are_named_as,
    are_numbers,
    is_square,
    list_the_same,
    may_be_matrix,
    spellings_in,
)
from sklearn_gctf.understanding.guessing.times import check_timing, stated_timing
from sklearn_gctf.understanding.inputs import Input, Line, as_dataset_name, columns_for
from sklearn_gctf.understanding.meaning import Axis, Meaning

_FEWEST_COLUMNS = 4  # of a matrix that no flag calls one
_MOST_OF_LONG, _MANY_IDS = 12, 7  # columns of a table that may be long; and more levels than a scale of ratings has


def main_tables(file: Input, taken_names: set[str]) -> list[Meaning]:
    """Understand the table whose links are wanted and, if it is a log of several kinds of event, the other kinds."""
    splits = rows.splits_of(file)
    meaning = _form(file, splits[0] if splits else None)
    check_timing(meaning)
    rows.skip_blank_ids(file, meaning.id_columns)
    parts = _split_off(meaning, splits, taken_names) if splits else []
    return [meaning, *parts]


def _form(file: Input, split: rows.Split | None) -> Meaning:
    role, ignored, timing = file.get("role"), list(columns_for(file, "ignore")), stated_timing(file)
    if role not in (None, "pairs", "matrix"):
        raise file.error(
            f"{file.flag('role', role)}: the main table is pairs or a matrix.",
            f"For a side file, put its name first, as in {file.flag('role', f'NAME:{role}')}.",
            "role",
        )
    stated = {*ignored, *(use.column for use in (timing, split) if use)}
    columns = [name for name in file.sheet.columns if name not in stated]
    if len(columns) > 2:
        of_names = columns_for(file, "names")
        columns = [name for name in columns if name not in of_names]
    if role == "matrix" or (role is None and not (timing or split) and _is_matrix(file, columns)):
        if split:
            raise file.error(f"{file.path} is a matrix, so it takes no {file.flag('split')}.", "", "split")
        return Meaning(file, "matrix", _axes_of_matrix(file), file.name, ignored, timing=timing)

    value = file.column_of("value")
    candidates = [column for column in columns if column not in (value, UNNAMED)]
    if not file.ids and len(candidates) > 2:
        tested = {file.sheet.find(condition.name) for condition in rows.conditions_of(file)}
        candidates = [column for column in candidates if column not in tested]
    if not file.ids and len(candidates) > 2 and all(map(declared_type, candidates)):
        amounts = [name for name in candidates if declared_type(name) == "float" and not names_time(name)]
        candidates = [name for name in candidates if declared_type(name) == "token"]
        value = amounts[0] if len(amounts) == 1 and file.get("value") is None else value
    return Meaning(
        file, "pairs", _axes_of_pairs(file, candidates), file.name, ignored, value, timing=timing, split=split
    )


def _is_matrix(file: Input, columns: list[str]) -> bool:
    """Tell whether a table is wide. A long one also has a first column of distinct ids if its rows are numbered."""
    sheet, given = file.sheet, [name for name, _ in file.ids]
    names_its_sides = len(given) == 2 and sheet.find(given[1]) is None
    if (given and not names_its_sides) or file.get("value") or len(columns) < _FEWEST_COLUMNS:
        return False
    if not may_be_matrix(sheet, columns) or (given and sheet.find(given[0]) in columns[1:]):
        return False
    if len(columns) > _MOST_OF_LONG or not are_numbers(spellings_in(sheet, columns[0])) or is_square(sheet):
        return True
    header = list(map(bare, columns[1:]))
    is_mistyped = bool(given) and all(difflib.get_close_matches(bare(name), header, cutoff=0.75) for name in given)
    # In a matrix, "item1" and "item2" are ids themselves.
    n_called_ids = sum(names_ids(name) and not name[-1].isdigit() for name in columns[1:])
    if n_called_ids > 1 or _are_keys(sheet, columns[1:3]):
        return False
    return not is_mistyped or any(name[-1].isdigit() for name in columns[1:])


def _are_keys(sheet: Sheet, columns: list[str]) -> bool:
    """Tell whether two columns of whole numbers each repeat, while no pair does, though chance would repeat many."""
    (first, firsts), (second, seconds) = map(sheet.distinct, columns)
    if min(len(firsts), len(seconds)) < _MANY_IDS or not all(numbers.are_whole(ids).all() for ids in (firsts, seconds)):
        return False
    n_by_chance = len(sheet) ** 2 / (2 * len(firsts) * len(seconds))
    return n_by_chance > 10 and not pd.MultiIndex.from_arrays([first, second]).has_duplicates


def _axes_of_matrix(file: Input) -> list[Axis]:
    sheet, corner = file.sheet, file.sheet.columns[0]
    if file.get("value") or len(file.ids) not in (0, 2):
        raise file.error(
            f"{file.path} is a matrix, so it takes no {file.flag('value')}, and {file.flag('ids')} names its rows and "
            f"its columns, as in {file.flag('ids', 'drug,target')}."
        )
    is_graph = file.get("graph") != "no" and (bool(file.get("graph")) or is_square(sheet))
    if is_graph and not file.get("graph") and are_numbers(spellings_in(sheet, corner)) and file.ids:
        is_graph = are_named_as((*ONE_WAY, *EITHER_WAY), file.ids[0][0], file.ids[1][0])
    side = corner
    if corner == UNNAMED:
        side = ANY_NODE if is_graph else ANY_ROW
    given = file.ids or [(side, None), (f"other_{side}" if is_graph else unused_name(ANY_COLUMN, [side]), None)]
    is_graph = is_graph and not any(entity for _, entity in given)
    mode = side if not file.ids else ANY_NODE
    return [
        Axis(column, name, entity or (mode if is_graph else name))
        for column, (name, entity) in zip((corner, None), given, strict=True)
    ]


def _axes_of_pairs(file: Input, columns: list[str]) -> list[Axis]:
    sheet = file.sheet
    if not file.ids and len(columns) != 2:
        example = file.flag("ids", columns[:2] if len(columns) > 1 else ["user", "item"])
        as_matrix = f" If it is a matrix, add {file.flag('role', 'matrix')}." * may_be_matrix(sheet, sheet.columns)
        raise file.error(
            f"{file.path} has the columns {quoted(sheet.columns)}.",
            f"Say which hold the ids, as in {example}, and which the {file.flag('value')}, if any.{as_matrix}",
            "ids",
        )
    given = file.ids or [(name, None) for name in columns]
    axes = [Axis(sheet.column(name), name, entity or name) for name, entity in given]
    used = [axis.column for axis in axes]
    if len(set(used)) < max(len(used), 2) or sheet.find(file.get("value") or "") in used:
        raise file.error(
            f"{file.flag('ids', file.get('ids'))} must name two or more different columns, and not that of "
            f"{file.flag('value')}.",
            option="ids",
        )
    if any(entity for _, entity in given) or file.get("graph") == "no":
        return axes
    pairs = [(a, b) for b in reversed(range(len(axes))) for a in range(b)]
    same = next(((a, b) for a, b in pairs if list_the_same(sheet, str(used[a]), str(used[b]))), None)
    for place in same or (pairs[0] if file.get("graph") else ()):
        axes[place] = axes[place]._replace(mode=unused_name(ANY_NODE, [axis.name for axis in axes]))
    return axes


def _split_off(log: Meaning, splits: list[rows.Split], taken_names: set[str]) -> list[Meaning]:
    """Leave a log with the rows of the target, and make a table of each other kind."""
    file, (of_target, *others) = log.file, splits
    parts: list[Meaning] = []
    for split in others:
        name = unused_name(as_dataset_name(split.kinds[0]), taken_names | {part.dataset for part in parts})
        if (is_kept := split.flag_rows(file)).any():
            part = file.part(name, is_kept, Line("rows", split.in_words()))
            # A purchase may have a quantity where a click has none.
            has_values = log.value is not None and not numbers.are_gaps(part.sheet.distinct(log.value)[1]).all()
            if not has_values:
                part.flags["unlisted"] = part.flags["duplicates"] = []
            value = log.value if has_values else None
            parts.append(
                Meaning(part, "pairs", list(log.axes), name, log.ignored, value, timing=log.timing, split=split)
            )

    flag = file.as_flag("split", f"{of_target.column}={joined(of_target.kinds)}")
    if not (is_kept := of_target.flag_rows(file)).any():
        raise file.error(f"{file.path}: all of {of_target.in_words()} lack an id.", "Name another kind.", "split")
    file.narrow(is_kept, Line("rows", of_target.in_words(), flag))
    return parts
