"""Guess the form of the main table, and where its ids are."""

from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf.cli.guessing.cells import settle_cells
from sklearn_gctf.cli.guessing.entities import (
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
from sklearn_gctf.cli.inputs import Input, columns_for
from sklearn_gctf.cli.meaning import Axis, Meaning
from sklearn_gctf.files.layout import UNNAMED

_FEWEST_COLUMNS = 4  # of a matrix that no flag calls one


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
            _axes_of_pairs(file, [column for column in columns if column not in (value, UNNAMED)]),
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
        is_graph = are_named_as((*ONE_WAY, *EITHER_WAY), file.ids[0][0], file.ids[1][0])
    rows = corner
    if corner == UNNAMED:
        rows = ANY_NODE if is_graph else ANY_ROW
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
