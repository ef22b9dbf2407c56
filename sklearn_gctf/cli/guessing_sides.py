"""Guess the role of each side file, from which of its columns list entities that are known already."""

import re
from collections.abc import Sequence

from sklearn_gctf._text import choices, quoted, unused_name
from sklearn_gctf.cli import guessing
from sklearn_gctf.cli.arguments import KINDS
from sklearn_gctf.cli.guessing import are_numbers, entity_word, spellings_in
from sklearn_gctf.cli.inputs import Input, columns_for
from sklearn_gctf.cli.meaning import Axis, Meaning
from sklearn_gctf.data.encoding.columns import kind_of
from sklearn_gctf.data.labels.display import name_column
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.layout import UNNAMED, bare

_TIME = re.compile("time(stamp)?$|date|year|created|updated")
_MOST_SEARCHED = 12  # columns, for ids under another name
_RARE_REPEATS = 0.1


class _Unmatched(ValueError):
    """A file lists no entity that is known so far."""


class Sides:
    """The entities that the files so far list, and the names that those go by."""

    def __init__(self, main: Meaning) -> None:
        self._meanings, self._ids, self._words = [main], dict[str, set[str]](), dict[str, str]()
        self._learn(main)

    def understand(self, files: Sequence[Input]) -> list[Meaning]:
        """Return the meaning of every file. One may be joined to the main table only through another."""
        waiting = list(files)
        while waiting:
            failures = {}
            for file in waiting:
                file.expected = tuple(axis.name for own in self._meanings for axis in own.axes)
                try:
                    self._meanings.append(self._meaning(file))
                    self._learn(self._meanings[-1])
                except _Unmatched as error:
                    failures[file] = error
            if len(failures) == len(waiting):
                raise ValueError(str(failures[waiting[0]]))
            waiting = list(failures)
        main, *sides = self._meanings
        return [main, *sorted(sides, key=lambda own: files.index(own.file))]

    def _learn(self, meaning: Meaning) -> None:
        for axis in meaning.axes:
            self._ids.setdefault(axis.mode, set()).update(map(spelling, meaning.texts(axis)))
            for name in (axis.mode, axis.name):
                self._words.setdefault(entity_word(name), axis.mode)

    def _adopt_name(self, mode: str, column: str) -> str:
        """Let a side file name the entities that the main table had no word for."""
        is_vague = mode in (guessing.ANY_NODE, guessing.ANY_ROW, guessing.ANY_COLUMN)
        if not is_vague or bare(column) in ("id", UNNAMED) or entity_word(column) in self._words:
            return mode
        for own in self._meanings:
            own.axes = [
                Axis(a.column, column if a.name == mode else a.name, column) if a.mode == mode else a for a in own.axes
            ]
        self._ids[column] = self._ids.pop(mode)
        self._words = {word: column if own == mode else own for word, own in self._words.items()}
        return column

    def _by_values(self, file: Input, ids: set[str], what: str, may_be_numbers: bool) -> tuple[float, str] | None:
        """Find the mode that has most of some ids, with how alike the two sets are."""
        if not ids or (are_numbers(ids) and not may_be_numbers):
            return None
        shared = {mode: len(ids & own) for mode, own in self._ids.items()}
        likeness = {
            m: n / len(ids | self._ids[m]) for m, n in shared.items() if 2 * n > min(len(ids), len(self._ids[m]))
        }
        if (hinted := self._words.get(entity_word(file.name))) in likeness:
            return likeness[hinted], hinted
        best = sorted(likeness, key=likeness.__getitem__, reverse=True)
        if (
            are_numbers(ids)
            and best
            and (likeness[best[0]] < 0.5 or any(likeness[m] > 0.8 * likeness[best[0]] for m in best[1:]))
        ):
            if len(best) > 1:
                raise _Unmatched(
                    f"{file.path}: the numbers in {quoted([what])} may be ids of {quoted(best)}. Say which, as in "
                    f"{file.flag('ids', f'{what}={best[0]}')}."
                )
            return None
        return (likeness[best[0]], best[0]) if best else None

    def _id_axes(self, file: Input, columns: list[str]) -> list[Axis]:
        sheet = file.sheet
        named = {own: mode for own in columns if (mode := self._words.get(entity_word(own))) and own != UNNAMED}
        if len(columns) > _MOST_SEARCHED:  # the others may be words or ids, which happen to be a mode's name
            named = dict(list(named.items())[:1])
        searched = [own for own in columns[:_MOST_SEARCHED] if own not in named]
        found = {
            own: match for own in searched if (match := self._by_values(file, spellings_in(sheet, own), own, False))
        }
        found = {
            own: match for own, match in found.items() if len(columns) < 5 or (not named and own == next(iter(found)))
        }
        if not named and not found:
            first = [own for own in searched if bare(own).endswith("id")][:1] or searched[
                : 2 if len(columns) == 2 or columns[0] == UNNAMED else 1
            ]
            first = first if bare(columns[-1]) != UNNAMED else first[:1]
            for own in first:
                if not found and (match := self._by_values(file, spellings_in(sheet, own), own, True)):
                    found[own] = match
        modes = named | {own: mode for own, (_, mode) in found.items()}
        if len(modes) == 1 and len(columns) < 5:
            ((known, mode),) = modes.items()
            modes |= dict.fromkeys(
                [own for own in searched if own != known and guessing.list_the_same(sheet, known, own)][:1], mode
            )
        elif len(modes) == 1 or (len(columns) > 4 and len(set(modes.values())) == 1):
            modes = dict(list(modes.items())[:1])
        if file.get("graph") == "no":
            modes = {own: mode for own, mode in modes.items() if own == next(c for c in modes if modes[c] == mode)}
        return [Axis(own, own, modes[own]) for own in columns if own in modes]

    def _given_axes(self, file: Input) -> list[Axis]:
        sheet, axes = file.sheet, list[Axis]()
        for n, (name, entity) in enumerate(file.ids):
            is_header = n == 1 and sheet.find(name) is None and file.get("role") in ("matrix", "similarity")
            column = None if is_header else sheet.column(name)
            mode = self._words.get(entity_word(entity or name))
            if mode is None and entity is None and column is not None:
                match = self._by_values(file, spellings_in(sheet, column), column, may_be_numbers=not axes)
                mode = match and match[1]
            axes.append(Axis(column, column or name, mode or entity or unused_name(name, self._ids)))
        if len({axis.column for axis in axes}) < len(axes):
            raise ValueError(f"{file.flag('ids', file.get('ids'))} names a column twice.")
        return axes

    def _header_axis(self, file: Input, rows: Axis | None, columns: list[str]) -> Axis | None:
        if rows and (file.get("role") == "similarity" or guessing.is_square(file.sheet)) and len(columns) > 2:
            if len(spellings_in(file.sheet, columns[0]) & set(map(spelling, columns[1:]))) > 1:
                return Axis(None, f"other_{rows.name}", rows.mode)
        match = len(columns) > 3 and self._by_values(
            file, set(map(spelling, columns[1:])), "header", file.get("role") == "matrix"
        )
        if match or file.get("role") == "matrix":
            mode = match[1] if match else unused_name(f"{file.name} column", self._ids)
            return Axis(None, unused_name(mode, columns[:1]), mode)
        return None

    def _meaning(self, file: Input) -> Meaning:
        sheet, role, ignored = file.sheet, file.get("role"), list(columns_for(file, "ignore"))
        columns = [own for own in sheet.columns if own not in ignored]
        axes = (
            self._given_axes(file)
            if file.ids
            else self._id_axes(file, columns[:1] if role == "matrix" or guessing.is_square(sheet) else columns)
        )
        if len(axes) < 2 and role in (None, "matrix", "similarity") and all(axis.column == columns[0] for axis in axes):
            if header := self._header_axis(file, axes[0] if axes else None, columns):
                axes = [*(axes or [Axis(columns[0], columns[0], unused_name(columns[0], self._ids))]), header]
        if not any(axis.mode in self._ids for axis in axes):
            main = self._meanings[0]
            raise _Unmatched(
                f"{file.path}: none of its columns ({quoted(sheet.columns, 6)}) has the ids of {main.file.path}, such as "
                f"{quoted([main.texts(axis)[0] for axis in main.axes])}. Say which does, as in "
                f"{file.flag('ids', f'{sheet.columns[0]}={main.axes[-1].mode}')}."
            )
        for axis in axes:
            if (
                axis.mode in self._ids
                and axis.column
                and self._ids[axis.mode].isdisjoint(spellings_in(sheet, axis.column))
            ):
                raise ValueError(
                    f"{sheet.at(0)}: column {quoted([axis.column])} has ids such as {quoted(sheet.texts(axis.column)[:2])}, and "
                    f"none of those of {quoted([axis.mode])}, such as {quoted(sorted(self._ids[axis.mode])[:2])}. Use the same ids in both files."
                )
        if len({axis.mode for axis in axes if axis.column}) == len([axis for axis in axes if axis.column]):
            names = {axis.mode: self._adopt_name(axis.mode, axis.column) for axis in axes if axis.column}
            axes = [axis._replace(mode=names.get(axis.mode, axis.mode)) for axis in axes]
        meaning = Meaning(file, role or "", axes, file.name, [*ignored, UNNAMED])
        meaning.role = role or self._role(meaning)
        {"attributes": _settle_attributes, "names": _settle_attributes}.get(meaning.role, self._settle_links)(meaning)
        return meaning

    def _role(self, meaning: Meaning) -> str:
        sheet, axes, others = meaning.sheet, meaning.axes, meaning.others
        if meaning.is_wide:
            return "similarity" if meaning.is_graph else "matrix"
        if len(axes) > 1:
            if meaning.is_graph and len(axes) == 2 and len(others) == 1 and re.search("sim|dist|corr", bare(others[0])):
                return "similarity"
            return "pairs" if all(axis.mode in self._ids for axis in axes) else "tags"
        n_repeats = len(sheet.frame) - len(sheet.distinct(str(axes[0].column))[1])
        is_plain = len(others) == 1 and not sheet.has_numbers(others[0]) and name_column(sheet.frame, others) is None
        if n_repeats > _RARE_REPEATS * len(sheet.frame) or (n_repeats and is_plain):
            if sheet.frame.astype(str).drop_duplicates()[axes[0].column].duplicated().any():
                return "tags"
        return "attributes"

    def _settle_links(self, meaning: Meaning) -> None:
        file, sheet, value = meaning.file, meaning.sheet, meaning.file.get("value")
        meaning.value = None if value in (None, "none") else sheet.column(str(value))
        if meaning.role == "tags" and len(meaning.axes) == 1:
            others = [
                own for own in meaning.others if own != meaning.value and not _TIME.search(bare(own))
            ] or meaning.others
            words = [own for own in others if not sheet.has_numbers(own)]
            if len(words) > 1:
                words = [
                    own
                    for own in words
                    if own != name_column(sheet.frame, words) and not re.search("name|title", bare(own))
                ]
            if len(words or others[:1]) != 1 or (not words and len(others) > 2):
                example = file.flag("ids", [str(meaning.axes[0].column), *(words or others or ["TAG"])[:1]])
                raise ValueError(
                    f"{file.path} has several rows for each {meaning.axes[0].name}, and the columns {quoted(sheet.columns)}. "
                    f"Name the one that holds its tags, as in {example}; or keep one row for each, to make them attributes."
                )
            tag = (words or others)[0]
            meaning.axes.append(Axis(tag, tag, unused_name(tag, self._ids)))
        if len(meaning.axes) < 2 or (
            meaning.role == "similarity" and not (meaning.is_graph and len(meaning.axes) == 2)
        ):
            mode = meaning.axes[0].mode
            second = mode if meaning.role == "similarity" else "ENTITY"
            raise ValueError(
                f"{file.path}: as {meaning.role}, it needs ids in two places. Name them, as in {file.flag('ids', f'A={mode},B={second}')}."
            )
        if value is None and not meaning.is_wide:
            numbers = [
                own
                for own in meaning.others
                if sheet.has_numbers(own) and not _TIME.search(bare(own)) and not own.endswith(("id", "Id", "ID"))
            ]
            meaning.value = numbers[0] if len(numbers) == 1 else None
        guessing.settle_cells(meaning)


def _settle_attributes(meaning: Meaning) -> None:
    file, sheet = meaning.file, meaning.sheet
    meaning.axes = meaning.axes[:1]
    stated, is_unnamed = columns_for(file, "kind"), "none" in (*file.flags["names"], *file.shared["names"])
    for column, kind in stated.items():
        if kind not in KINDS:
            raise ValueError(f"{file.flag('kind', f'{column}={kind}')} is not understood. {choices(kind, KINDS)}")
    guess = None if is_unnamed else name_column(sheet.frame, meaning.others)
    meaning.names = next(iter(columns_for(file, "names")), guess)
    if meaning.role == "names":
        meaning.names = meaning.names or next(iter(meaning.others), None)
    for column in meaning.others if meaning.role == "attributes" else ():
        kind = stated.get(column) or _kind(meaning, column)
        if (
            column != meaning.names
            or column in stated
            or (len(meaning.others) == 1 and kind == "text" and "title" in bare(column))
        ):
            meaning.kinds[column] = kind
    if not meaning.kinds:
        if meaning.names is None:
            raise ValueError(
                f"{file.path} has only ids, so it says nothing about them. Leave it out; or if its separator was missed, name it with --sep."
            )
        meaning.role = "names"


def _kind(meaning: Meaning, column: str) -> str:
    sheet = meaning.sheet
    if (kind := sheet.kind(column)) != "text":
        return "dates" if kind == "dates" else "numbers"
    values = sheet.frame[column] if sheet.is_typed else sheet.typed(column, "text")
    return kind_of(values) if values.notna().any() else "categories"
