"""The files that are to be read, each with the flags that are meant for it."""

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import choices, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.formats import read_sheet
from sklearn_gctf.files.names import declared_type
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.unpacking import STANDARD_INPUT
from sklearn_gctf.understanding import flags
from sklearn_gctf.understanding.flags import BY_COLUMN, CHOICES, IN_WORDS, READING, Request, listed

_SUFFIXES = re.compile(r"(?<=.)(\.\w{1,8})?(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)
_FOR_EVERY_FILE = *READING, *BY_COLUMN, "blank_ids"


class Line(NamedTuple):
    """One thing that was understood of a file."""

    heading: str
    text: str
    flag: str = ""  # that says so


@dataclass(eq=False)
class Input:
    """One file, or the rows of one kind in a log."""

    path: str
    name: str
    is_main: bool
    request: Request
    flags: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    shared: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # of `BY_COLUMN`, for any file
    expected: tuple[str, ...] = ()  # names that its header may have
    is_all_text: bool = False
    is_part: bool = False  # of a log, so that no flag can be aimed at it
    n_left_out: int = 0
    narrowings: list[Line] = field(default_factory=list)  # why those rows were left out

    def get(self, flag: str) -> str | None:
        """Return the last value of a flag."""
        value = self.flags[flag][-1] if self.flags[flag] else None
        if value is not None and value not in CHOICES.get(flag, [value]):
            raise self.error(f"{self.flag(flag, value)} is not understood.", choices(value, CHOICES[flag]), flag)
        return value

    def column_of(self, flag: str) -> str | None:
        """Return the column that a flag names, unless it says "none"."""
        name = self.get(flag)
        if name is None or (name == "none" and self.sheet.find(name) is None):
            return None
        return self.sheet.column(name)

    def flag(self, name: str, value: object = None) -> str:
        """Write a flag for this file, as the user would type it."""
        return self.request.spell(name, None if value is None else self._addressed(name, value))

    def as_flag(self, name: str, value: object) -> str:
        """Write it as the command line takes it."""
        return "" if self.is_part else flags.as_flag(name, self._addressed(name, value))

    def _addressed(self, name: str, value: object) -> str:
        words = {mark: word for word, mark in reversed(IN_WORDS.get(name, {}).items())}
        text = flags.joined(value) if isinstance(value, list) else words.get(str(value), str(value))
        return text if self.is_main and name not in READING else f"{self.name}:{text}"

    def error(self, cause: str, remedy: str = "", option: str | None = None, **fields: Any) -> InputError:
        """Return an error about this file."""
        return InputError(cause, remedy, dataset=self.path, option=option, **fields)

    @cached_property
    def ids(self) -> list[tuple[str, str | None]]:
        """The columns that --ids names, each with its entity if that is given."""
        return [_name_and_rest(self.sheet, part) for part in listed(self.get("ids") or "")]

    @cached_property
    def sheet(self) -> Sheet:
        """The table in the file, less the rows that have been left out."""
        given: dict = {name: IN_WORDS.get(name, {}).get(word, word) for name in READING if (word := self.get(name))}
        if "header" in given:
            given["header"] = int(given["header"]) if given["header"].isdecimal() else listed(given["header"])
        of_ids = (part.partition("=")[0] for part in listed(self.get("ids") or ""))
        options = Options(
            **given,
            expected=(*self.expected, *of_ids),
            is_all_text=self.is_all_text,
            n_threads=self.request.n_threads,
            spell=self.flag,
        )
        with self.request.working(f"reading {self.path}"):
            return read_sheet(self.path, options)

    def narrow(self, is_kept: Array, why: Line) -> None:
        """Leave out some rows."""
        self.n_left_out += int(np.count_nonzero(~is_kept))
        self.narrowings.append(why)
        if not is_kept.all():
            self.sheet = self.sheet.take(np.flatnonzero(is_kept))

    def part(self, name: str, is_kept: Array, why: Line) -> "Input":
        """Return some of the rows as a file of their own."""
        own_flags = defaultdict(list, {flag: list(values) for flag, values in self.flags.items()})
        part = replace(self, name=name, is_part=True, flags=own_flags, narrowings=[])
        part.sheet = self.sheet
        part.narrow(is_kept, why)
        return part


def _name_and_rest(sheet: Sheet, part: str) -> tuple[str, str | None]:
    """Split "column=rest". The name of a column may have that sign too."""
    if "=" not in part or sheet.find(part):
        return part, None
    name, _, rest = part.rpartition("=")
    if not sheet.find(name):
        name, _, rest = part.partition("=")
    return name.strip(), rest.strip() or None


def check_exists(path: str) -> None:
    """Refuse a file that is not there, before any is read."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{quoted([path])} is a folder.", "Name a file in it.", dataset=path)
    if not file.exists():
        beside = [sibling.name for sibling in file.parent.iterdir()] if file.parent.is_dir() else []
        close = [str(file.with_name(name)) for name in difflib.get_close_matches(file.name, beside, n=1)]
        remedy = f"Did you mean {close[0]}?" if close else "Check its name and folder."
        raise InputError(f"There is no file {path}.", remedy, dataset=path)


def stem(path: str) -> str:
    """Return a file's name without its endings."""
    return "stdin" if path == STANDARD_INPUT else as_dataset_name(_SUFFIXES.sub("", Path(path).name, 1))


def as_dataset_name(text: str) -> str:
    """Drop what cannot stand in a dataset's name."""
    writable = "".join(letter if letter.isprintable() and letter != "`" else " " for letter in text)
    return " ".join(writable.split()) or "table"


def inputs_of(request: Request, main: str | None, others: Sequence[str]) -> list[Input]:
    """Name the files, hand each its flags, and check that they are there."""
    paths = list(others) if main is None else [main, *others]
    if paths.count(STANDARD_INPUT) > 1:
        raise InputError('"-" is standard input, which can be read only once.', "Save the others as files.")
    files: list[Input] = []
    for path in paths:
        taken = {file.name for file in files}
        wishes = [stem(path), *(f"{stem(path)}_{number}" for number in range(2, len(files) + 2))]
        name = next(wish for wish in wishes if wish not in taken)
        files.append(Input(path, name, main is not None and not files, request))
    for flag, values in request.values.items():
        _hand_out(request, flag, values, files)
    for path in paths:
        if path != STANDARD_INPUT:
            check_exists(path)
    return files


def _hand_out(request: Request, flag: str, values: Sequence[str], files: list[Input]) -> None:
    """Give each value of a flag to the file that it starts with or, if it names none, to those that it means alone."""
    prefixes = [(f"{name}:", file) for file in files for name in (file.name, file.path, Path(file.path).name)]
    by_default = files if flag in _FOR_EVERY_FILE else [file for file in files if file.is_main] or files
    addressed = []
    for value in values:
        prefix, addressee = next((pair for pair in prefixes if value.startswith(pair[0])), ("", None))
        name, colon, _ = value.partition(":")
        if addressee is not None:
            addressed.append((addressee, value.removeprefix(prefix)))
        elif name and colon and flag in (*CHOICES, *READING) and not declared_type(value):
            raise InputError(
                f"{request.spell(flag, value)}: there is no file {quoted([name])}.",
                choices(name, [file.name for file in files]),
                option=flag,
            )
        else:
            for file in by_default:
                (file.shared if flag in BY_COLUMN else file.flags)[flag].append(value)
    for file, value in addressed:  # last, so that they overrule those for all files
        file.flags[flag].append(value)


def _parts(flag: str, values: Sequence[str]) -> list[str]:
    return [part for value in values for part in listed(value) if (flag, part) != ("names", "none")]


def columns_for(file: Input, flag: str) -> dict[str, str]:
    """Return the columns of a file that one of the `BY_COLUMN` flags names, each with the text after its "="."""
    by_column = {}
    # A flag for any file may name a column that this one lacks. One for this file may not.
    for values, find in (file.shared[flag], file.sheet.find), (file.flags[flag], file.sheet.column):
        for part in _parts(flag, values):
            name, rest = _name_and_rest(file.sheet, part)
            if (column := find(name)) is not None:
                by_column[column] = rest or ""
    return by_column


def check_shared(files: Sequence[Input]) -> None:
    """Refuse a flag that names a column which no file has."""
    for flag in BY_COLUMN:
        for part in _parts(flag, files[0].shared[flag]):
            names = [_name_and_rest(file.sheet, part)[0] for file in files]
            if part != "none" and not any(file.sheet.find(name) for file, name in zip(files, names, strict=True)):
                every = dict.fromkeys(column for file in files for column in file.sheet.columns)
                raise InputError(
                    f"{files[0].request.spell(flag, part)}: no file has the column {quoted(names[:1])}.",
                    choices(names[0], every),
                    option=flag,
                )
