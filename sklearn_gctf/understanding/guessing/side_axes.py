"""Find where a side file lists entities: in which columns, and whether in its header."""

from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.names import UNNAMED, bare
from sklearn_gctf.understanding.guessing.entities import is_square, list_the_same, spellings_in
from sklearn_gctf.understanding.guessing.known_ids import KnownIds
from sklearn_gctf.understanding.inputs import Input
from sklearn_gctf.understanding.meaning import Axis

_MOST_SEARCHED = 12  # columns, for ids under another name
_MOST_OF_PAIRS = 4  # columns; a wider file is taken to describe one entity a row, unless it names several


def axes_of(file: Input, columns: list[str], known: KnownIds) -> list[Axis]:
    """Return the axes that --ids gives, or else those that the file shows."""
    role, first = file.get("role"), columns[0]
    if file.ids:
        axes = _given(file, known)
    else:
        axes = _without_counts(file, [first] if role == "matrix" or is_square(file.sheet) else columns, known)
    may_be_wide = role in (None, "matrix", "similarity") and [axis.column for axis in axes] in ([], [first])
    if may_be_wide and (header := _in_header(file, axes[0] if axes else None, columns, known)):
        axes = [*(axes or [Axis(first, first, known.new_mode(first))]), header]
    for axis in axes:
        _check_overlap(file, axis, known)
    return axes


def _given(file: Input, known: KnownIds) -> list[Axis]:
    sheet, axes = file.sheet, list[Axis]()
    for n, (name, entity) in enumerate(file.ids):
        is_wide = file.get("role") in ("matrix", "similarity") or is_square(sheet)
        column = None if n == 1 and is_wide and sheet.find(name) is None else sheet.column(name)
        mode = known.by_name(entity or name)
        if mode is None and entity is None and column is not None:
            mode = known.by_values(file, spellings_in(sheet, column), column, may_be_numbers=not axes)
        axes.append(Axis(column, column or name, mode or entity or known.new_mode(name)))
    if len({axis.column for axis in axes}) < len(axes):
        raise file.error(f"{file.flag('ids', file.get('ids'))} names a column twice.", option="ids")
    return axes


def _without_counts(file: Input, columns: list[str], known: KnownIds) -> list[Axis]:
    """Find the columns of ids. Numbers under a plural, such as "users", are more likely a count."""
    sheet = file.sheet
    plurals = [column for column in columns if known.is_plural_of_mode(column) and sheet.has_numbers(column)]
    first = next((column for column in columns if column != UNNAMED), None)
    has_other_key = any(known.by_name(name) and sheet.is_key(name) for name in columns if name not in plurals)
    if first in plurals and not has_other_key:
        plurals = plurals[1:] if sheet.is_key(str(first)) else []
    if not plurals:
        return _in_columns(file, columns, known)
    axes = _in_columns(file, [column for column in columns if column not in plurals], known)
    if not axes:
        return _in_columns(file, columns, known)
    if len(axes) == 1 and sheet.is_key(str(axes[0].column)):
        return axes
    for column in plurals:
        mode, ids = str(known.by_name(column)), spellings_in(sheet, column)
        if mode not in (axis.mode for axis in axes) and len(ids & known.ids[mode]) > 0.9 * len(ids):
            as_ids, as_counts = [str(axis.column) for axis in axes] + [column], [str(axis.column) for axis in axes]
            raise file.error(
                f"{file.path}: the numbers in {quoted([column])} may be ids of {quoted([mode])}, or counts.",
                f"Name the columns of ids: {file.flag('ids', as_ids)}, or {file.flag('ids', as_counts)}.",
                "ids",
                column=column,
            )
    return axes


def _in_columns(file: Input, columns: list[str], known: KnownIds) -> list[Axis]:
    """Go by the columns' names, then by ids that are text, and last by ids that are numbers."""
    sheet, is_narrow = file.sheet, len(columns) <= _MOST_OF_PAIRS

    def by_values(candidates: list[str], may_be_numbers: bool) -> dict[str, str]:
        by_column = {
            column: known.by_values(file, spellings_in(sheet, column), column, may_be_numbers) for column in candidates
        }
        return {column: mode for column, mode in by_column.items() if mode}

    modes = {column: mode for column in columns if column != UNNAMED and (mode := known.by_name(column))}
    if len(columns) > _MOST_SEARCHED:  # the others may be words or ids, which happen to be a mode's name
        modes = _first(modes)
    others = [column for column in columns[:_MOST_SEARCHED] if column not in modes]
    if is_narrow:
        modes |= by_values(others, False)
    modes = modes or _first(by_values(others, False))
    if not modes:
        called_id = [column for column in others if bare(column).endswith("id")][:1]
        n_likely = 2 if len(columns) == 2 or columns[0] == UNNAMED else 1
        likely = called_id or others[:n_likely]
        if likely[:1] == [UNNAMED] and sheet.is_key(likely[-1]):
            likely.reverse()  # the first column may only number the rows
        modes = next(filter(None, (by_values([column], True) for column in likely)), {})
    if file.get("graph") == "no":
        # Each mode keeps only its first column.
        first_column_of = {mode: column for column, mode in reversed(modes.items())}
        modes = {column: mode for mode, column in first_column_of.items()}
    elif len(modes) == 1 and is_narrow:
        ((column, mode),) = modes.items()
        modes |= _first({other: mode for other in others if other != column and list_the_same(sheet, column, other)})
    elif not is_narrow and len(set(modes.values())) == 1:
        modes = _first(modes)
    return [Axis(column, column, modes[column]) for column in columns if column in modes]


def _first(modes: dict[str, str]) -> dict[str, str]:
    return dict(list(modes.items())[:1])


def _in_header(file: Input, rows: Axis | None, columns: list[str], known: KnownIds) -> Axis | None:
    role, header = file.get("role"), set(map(spelling, columns[1:]))
    repeats_rows = len(header & spellings_in(file.sheet, columns[0])) > 1
    if rows and repeats_rows and (role == "similarity" or is_square(file.sheet)):
        return Axis(None, f"other_{rows.name}", rows.mode)
    mode = known.by_values(file, header, "header", role == "matrix") if len(header) > 2 else None
    if mode is None and role == "matrix":
        mode = known.new_mode(f"{file.name} column")
    return None if mode is None else Axis(None, unused_name(mode, columns[:1]), mode)


def _check_overlap(file: Input, axis: Axis, known: KnownIds) -> None:
    sheet, ids = file.sheet, known.ids.get(axis.mode)
    if ids and axis.column and ids.isdisjoint(spellings_in(sheet, axis.column)):
        raise file.error(
            f"{sheet.at(0)}: column {quoted([axis.column])} has ids such as {quoted(sheet.texts(axis.column)[:2])}, "
            f"and none of those of {quoted([axis.mode])}, such as {quoted(sorted(ids)[:2])}.",
            "Use the same ids in both files.",
            column=axis.column,
        )
