"""Guess the role of each side file, from which of its columns list entities that are known already."""

import re
from collections.abc import Sequence

from sklearn_gctf._text import choices, quoted
from sklearn_gctf.cli.arguments import KINDS
from sklearn_gctf.cli.guessing.cells import settle_cells
from sklearn_gctf.cli.guessing.entities import VAGUE
from sklearn_gctf.cli.guessing.known_ids import KnownIds, Unmatched
from sklearn_gctf.cli.guessing.side_axes import axes_of
from sklearn_gctf.cli.inputs import Input, columns_for
from sklearn_gctf.cli.meaning import Axis, Meaning
from sklearn_gctf.data.encoding.columns import kind_of
from sklearn_gctf.data.labels.display import name_column
from sklearn_gctf.files.layout import UNNAMED, bare

_TIME = re.compile("time(stamp)?$|date|year|created|updated")
_LIKENESS = re.compile("sim|dist|corr")
_RARE_REPEATS = 0.1


def with_sides(main: Meaning, files: Sequence[Input]) -> list[Meaning]:
    """Return the meaning of every file. One may be joined to the main table only through another."""
    meanings, waiting, known = [main], list(files), KnownIds()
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
    return [main, *sorted(meanings[1:], key=lambda meaning: files.index(meaning.file))]


def _meaning(file: Input, earlier: list[Meaning], known: KnownIds) -> Meaning:
    file.expected = tuple(axis.name for other in earlier for axis in other.axes)
    sheet, main, ignored = file.sheet, earlier[0], list(columns_for(file, "ignore"))
    axes = axes_of(file, [column for column in sheet.columns if column not in ignored] or sheet.columns, known)
    if not any(axis.mode in known.ids for axis in axes):
        raise Unmatched(
            f"{file.path}: none of its columns ({quoted(sheet.columns, 6)}) has the ids of {main.file.path}, such as "
            f"{quoted([main.texts(axis)[0] for axis in main.axes])}. Say which does, as in "
            f"{file.flag('ids', f'{sheet.columns[0]}={main.axes[-1].mode}')}."
        )
    meaning = Meaning(file, "", axes, file.name, [*ignored, UNNAMED])
    _name_vague_modes(meaning, earlier, known)
    meaning.role = file.get("role") or _role(meaning, known)
    if meaning.role in ("attributes", "names"):
        _settle_attributes(meaning)
    else:
        _settle_links(meaning, known)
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
    n_repeats = len(sheet.frame) - len(sheet.distinct(column)[1])
    has_one_word = len(others) == 1 and not sheet.has_numbers(others[0]) and not name_column(sheet.frame, others)
    repeats_by_design = n_repeats > (0 if has_one_word else _RARE_REPEATS * len(sheet.frame))
    has_tags = repeats_by_design and sheet.frame.astype(str).drop_duplicates()[column].duplicated().any()
    return "tags" if has_tags else "attributes"


def _settle_links(meaning: Meaning, known: KnownIds) -> None:
    file, sheet, value = meaning.file, meaning.sheet, meaning.file.get("value")
    meaning.value = None if value in (None, "none") else sheet.column(str(value))
    if meaning.role == "tags" and len(meaning.axes) == 1:
        column = _tag_column(meaning)
        meaning.axes.append(Axis(column, column, known.new_mode(column)))
    is_similarity, mode = meaning.role == "similarity", meaning.axes[0].mode
    if len(meaning.axes) < 2 or (is_similarity and not (meaning.is_graph and len(meaning.axes) == 2)):
        example = file.flag("ids", f"A={mode},B={mode if is_similarity else 'ENTITY'}")
        raise ValueError(f"{file.path}: as {meaning.role}, it needs ids in two places. Name them, as in {example}.")
    if value is None and not meaning.is_wide:
        amounts = [
            column
            for column in meaning.others
            if not (_TIME.search(bare(column)) or column.endswith(("id", "Id", "ID")))
        ]
        amounts = [column for column in amounts if sheet.has_numbers(column)]
        may_be_attribute = meaning.role == "tags" and len(meaning.others) > 1
        meaning.value = amounts[0] if len(amounts) == 1 and not may_be_attribute else None
    settle_cells(meaning)


def _tag_column(meaning: Meaning) -> str:
    """Find the one column of words that are no names. Where all are numbers, tags come before their amounts."""
    file, sheet, entity = meaning.file, meaning.sheet, meaning.axes[0]
    others = [
        column for column in meaning.others if column != meaning.value and not _TIME.search(bare(column))
    ] or meaning.others
    words = [column for column in others if not sheet.has_numbers(column)]
    if len(words) > 1:
        words = [column for column in words if not re.search("name|title", bare(column))]
    if len(words) == 1 or (not words and 1 <= len(others) <= 2):
        return (words or others)[0]
    example = file.flag("ids", [str(entity.column), (words or others or ["TAG"])[0]])
    raise ValueError(
        f"{file.path} has several rows for each {entity.name}, and the columns {quoted(sheet.columns)}. Name the one "
        f"that holds its tags, as in {example}; or keep one row for each, to make them attributes."
    )


def _settle_attributes(meaning: Meaning) -> None:
    file = meaning.file
    meaning.axes = meaning.axes[:1]
    stated, is_unnamed = columns_for(file, "kind"), "none" in (*file.flags["names"], *file.shared["names"])
    for column, kind in stated.items():
        if kind not in KINDS:
            raise ValueError(f"{file.flag('kind', f'{column}={kind}')} is not understood. {choices(kind, KINDS)}")
    guess = None if is_unnamed else name_column(meaning.sheet.frame, meaning.others)
    meaning.names = next(iter(columns_for(file, "names")), guess)
    if meaning.role == "names":
        meaning.names = meaning.names or next(iter(meaning.others), None)
    for column in meaning.others if meaning.role == "attributes" else ():
        kind = stated.get(column) or _kind(meaning, column)
        is_lone_title = len(meaning.others) == 1 and kind == "text" and "title" in bare(column)
        if column != meaning.names or column in stated or is_lone_title:
            meaning.kinds[column] = kind
    if not meaning.kinds:
        if meaning.names is None:
            raise ValueError(
                f"{file.path} has only ids, so it says nothing about them. Leave it out; or if its separator was "
                "missed, name it with --sep."
            )
        meaning.role = "names"


def _kind(meaning: Meaning, column: str) -> str:
    sheet = meaning.sheet
    if (kind := sheet.kind(column)) != "text":
        return "dates" if kind == "dates" else "numbers"
    values = sheet.frame[column] if sheet.is_typed else sheet.typed(column, "text")
    return kind_of(values) if values.notna().any() else "categories"
