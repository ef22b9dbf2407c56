"""Guess the role of each side file, from which of its columns list entities that are known already."""

import re
from collections.abc import Sequence

import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf.files import lists
from sklearn_gctf.files.names import UNNAMED, bare, names_time, without_type
from sklearn_gctf.understanding import rows
from sklearn_gctf.understanding.guessing.attributes import settle_attributes
from sklearn_gctf.understanding.guessing.cells import settle_cells
from sklearn_gctf.understanding.guessing.entities import VAGUE
from sklearn_gctf.understanding.guessing.known_ids import KnownIds, Unmatched
from sklearn_gctf.understanding.guessing.naming import guess_name_column, settle_names
from sklearn_gctf.understanding.guessing.side_axes import axes_of
from sklearn_gctf.understanding.guessing.times import check_timing, stated_timing
from sklearn_gctf.understanding.inputs import Input, columns_for
from sklearn_gctf.understanding.meaning import Axis, Meaning

_LIKENESS = re.compile("sim|dist|corr")
_RARE_REPEATS = 0.1


def side_tables(mains: Sequence[Meaning], files: Sequence[Input]) -> list[Meaning]:
    """Return the meaning of each side file. One may be joined to the main tables only through another."""
    meanings, waiting, known = list(mains), list(files), KnownIds()
    for main in mains:
        known.learn(main)
    while waiting:
        failures = {}
        for file in waiting:
            try:
                meanings.append(_meaning(file, meanings, known))
                known.learn(meanings[-1])
            except Unmatched as error:
                failures[file] = error
        if len(failures) == len(waiting):
            raise failures[waiting[0]]
        waiting = list(failures)
    return sorted(meanings[len(mains) :], key=lambda meaning: files.index(meaning.file))


def _meaning(file: Input, earlier: list[Meaning], known: KnownIds) -> Meaning:
    file.expected = tuple(axis.name for other in earlier for axis in other.axes)
    if file.get("split"):
        raise file.error(
            f"{file.flag('split', file.get('split'))}: only the main table can be split.",
            f"Pass this file once for each kind, with a {file.flag('keep')} for each.",
            "split",
        )
    if not file.narrowings:  # it may have waited for another file
        rows.keep_rows(file, rows.conditions_of(file))
    sheet, main, ignored, timing = file.sheet, earlier[0], list(columns_for(file, "ignore")), stated_timing(file)
    stated = {*ignored, timing and timing.column}
    axes = axes_of(file, [column for column in sheet.columns if column not in stated] or sheet.columns, known)
    if not any(axis.mode in known.ids for axis in axes):
        raise Unmatched(
            f"{file.path}: none of its columns ({quoted(sheet.columns, 6)}) has the ids of {main.file.path}, such as "
            f"{quoted([main.texts(axis)[0] for axis in main.axes])}.",
            f"Say which does, as in {file.flag('ids', [f'{sheet.columns[0]}={main.axes[-1].mode}'])}.",
            dataset=file.path,
            option="ids",
        )
    meaning = Meaning(file, "", axes, file.name, [*ignored, UNNAMED], timing=timing)
    rows.skip_blank_ids(file, [axis.column for axis in axes if axis.column and axis.mode in known.ids])
    _name_vague_modes(meaning, earlier, known)
    meaning.role = file.get("role") or _role(meaning, known)
    if meaning.role in ("attributes", "names"):
        settle_attributes(meaning)
    else:
        _settle_links(meaning, known)
    check_timing(meaning)
    return meaning


def _name_vague_modes(meaning: Meaning, earlier: list[Meaning], known: KnownIds) -> None:
    """Let a side file name the entities that the main table had no word for."""
    for old in VAGUE:
        columns = [axis.column for axis in meaning.axes if axis.mode == old and axis.column]
        if len(columns) != 1 or old not in known.ids or bare(columns[0]) in ("id", UNNAMED):
            continue
        if known.by_name(new := columns[0]) is None:
            known.rename(old, new)
            for each in (*earlier, meaning):
                each.axes = [
                    Axis(axis.column, new if axis.name == old else axis.name, new) if axis.mode == old else axis
                    for axis in each.axes
                ]


def _role(meaning: Meaning, known: KnownIds) -> str:
    sheet, axes, others = meaning.sheet, meaning.axes, meaning.others
    if meaning.is_wide:
        return "similarity" if meaning.is_graph else "matrix"
    if meaning.is_graph and len(axes) == 2 and len(others) == 1 and _LIKENESS.search(bare(others[0])):
        return "similarity"
    if len(axes) > 1:
        return "pairs" if all(axis.mode in known.ids for axis in axes) else "tags"
    column = str(axes[0].column)
    n_repeats = len(sheet) - len(sheet.distinct(column)[1])
    has_one_word = len(others) == 1 and not sheet.has_numbers(others[0]) and not guess_name_column(sheet, others)
    if n_repeats <= (0 if has_one_word else _RARE_REPEATS * len(sheet)):
        return "attributes"
    distinct_rows = pd.DataFrame({name: sheet.distinct(name)[0] for name in sheet.columns}).drop_duplicates()
    return "tags" if distinct_rows[column].duplicated().any() else "attributes"


def _settle_links(meaning: Meaning, known: KnownIds) -> None:
    file, sheet, value = meaning.file, meaning.sheet, meaning.file.get("value")
    meaning.value = None if value == "none" else file.column_of("value")
    if meaning.role == "tags" and len(meaning.axes) == 1:
        column = _tag_column(meaning)
        meaning.axes.append(Axis(column, column, known.new_mode(column)))
    is_similarity, mode = meaning.role == "similarity", meaning.axes[0].mode
    if len(meaning.axes) < 2 or (is_similarity and not (meaning.is_graph and len(meaning.axes) == 2)):
        example = file.flag("ids", f"A={mode},B={mode if is_similarity else 'ENTITY'}")
        cause = f"{file.path}: as {meaning.role}, it needs ids in two places."
        raise file.error(cause, f"Name them, as in {example}.", "ids")
    if meaning.has_tags(meaning.axes[-1]):
        entities, tags = meaning.axes[0].column, str(meaning.axes[-1].column)
        has_one_row_each = entities and sheet.is_key(entities)
        meaning.joiners[tags] = (has_one_row_each and lists.find_joiner(sheet, tags)) or lists.BARS
    settle_names(meaning)
    if value is None and not meaning.is_wide:
        amounts = [column for column in meaning.others if _may_be_amount(meaning, column)]
        may_be_attribute = meaning.role == "tags" and len(meaning.others) > 1
        meaning.value = amounts[0] if len(amounts) == 1 and not may_be_attribute else None
    settle_cells(meaning)


def _may_be_amount(meaning: Meaning, column: str) -> bool:
    is_other = names_time(column) or without_type(column).endswith(("id", "Id", "ID")) or column in meaning.names
    return not is_other and meaning.sheet.has_numbers(column)


def _tag_column(meaning: Meaning) -> str:
    """Find the one column of words that are no names. Where all are numbers, tags come before their amounts."""
    file, sheet, entity = meaning.file, meaning.sheet, meaning.axes[0]
    others = [column for column in meaning.others if column != meaning.value and not names_time(column)]
    others = others or meaning.others
    words = [column for column in others if not sheet.has_numbers(column)]
    if len(words) > 1:
        words = [column for column in words if not re.search("name|title", bare(column))]
    if len(words) == 1 or (not words and 1 <= len(others) <= 2):
        return (words or others)[0]
    example = file.flag("ids", [str(entity.column), (words or others or ["TAG"])[0]])
    raise file.error(
        f"{file.path} has several rows for each {entity.name}, and the columns {quoted(sheet.columns)}.",
        f"Name the one that holds its tags, as in {example}; or keep one row for each, to make them attributes.",
        "ids",
    )
