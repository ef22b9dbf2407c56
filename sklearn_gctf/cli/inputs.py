"""The files that a command reads, each with the flags that are meant for it."""

import argparse
import csv
import difflib
import re
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import choices, quoted
from sklearn_gctf.cli.arguments import CHOICES, MEANING, READING
from sklearn_gctf.cli.console import working
from sklearn_gctf.files.layout import bare
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.sheet import Sheet

BY_COLUMN = "kind", "ignore", "names"
"""Flags that find their file by the column that they name."""

_IN_WORDS = {"decimal": {"point": ".", "comma": ","}, "sep": {"tab": "\t", "\\t": "\t", "space": " "}}
_SUFFIXES = re.compile(r"(?<=.)(\.\w{1,8})?(\.(gz|bz2|xz))?$", re.IGNORECASE)


def listed(text: str) -> list[str]:
    """Split a flag's value at its commas. A part that has one goes in quotes."""
    return [part.strip() for row in csv.reader([text], skipinitialspace=True) for part in row if part.strip()]


def find_name(flag: str, name: str, valid: Sequence[str]) -> str:
    """Return the valid name that a flag's value stands for, in any case and with any spaces."""
    alike = [name] if name in valid else [other for other in valid if bare(other) == bare(name)]
    if not alike:
        raise ValueError(f"{flag} {name} is none of the columns of ids. {choices(name, valid)}")
    return alike[0]


def check_exists(path: str) -> None:
    """Refuse a file that is not there, before any is read."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise ValueError(f"{quoted([path])} is a folder. Name a file in it.")
    if not file.exists():
        beside = [sibling.name for sibling in file.parent.iterdir()] if file.parent.is_dir() else []
        close = [str(file.with_name(name)) for name in difflib.get_close_matches(file.name, beside, n=1)]
        raise ValueError(
            f"There is no file {path}. " + (f"Did you mean {close[0]}?" if close else "Check its name and folder.")
        )


@dataclass(eq=False)
class Input:
    """One file."""

    path: str
    name: str
    is_main: bool
    flags: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    shared: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # of `BY_COLUMN`, for any file
    expected: tuple[str, ...] = ()

    def get(self, flag: str) -> str | None:
        """Return the last value of a flag."""
        value = self.flags[flag][-1] if self.flags[flag] else None
        if value is not None and value not in CHOICES.get(flag, [value]):
            raise ValueError(f"--{flag} {value} is not understood. {choices(value, CHOICES[flag])}")
        return value

    def flag(self, name: str, value: object) -> str:
        """Write a flag for this file, as the user would type it."""
        words = {mark: word for word, mark in reversed(_IN_WORDS.get(name, {}).items())}
        text = ",".join(value) if isinstance(value, list) else words.get(str(value), str(value))
        return f"--{name} {shlex.quote(text if self.is_main and name not in READING else f'{self.name}:{text}')}"

    @cached_property
    def ids(self) -> list[tuple[str, str | None]]:
        """The columns that --ids names, each with its entity if that is given."""
        parts = [part.partition("=") for part in listed(self.get("ids") or "")]
        return [(column.strip(), entity.strip() or None) for column, _, entity in parts]

    @cached_property
    def sheet(self) -> Sheet:
        """The table in the file."""
        given: dict = {name: _IN_WORDS.get(name, {}).get(word, word) for name in READING if (word := self.get(name))}
        if "header" in given:
            given["header"] = int(given["header"]) if given["header"].isdecimal() else listed(given["header"])
        expected = (*self.expected, *(column for column, _ in self.ids))
        with working(f"reading {self.path}"):
            return Sheet.read(self.path, Options(**given, expected=expected, spell=self.flag))


def stem(path: str) -> str:
    """Return a file's name without its endings, and without what cannot stand in a dataset's name."""
    name = _SUFFIXES.sub("", Path(path).name, 1)
    writable = "".join(letter if letter.isprintable() and letter != "`" else " " for letter in name)
    return " ".join(writable.split()) or "table"


def inputs_of(arguments: argparse.Namespace, main: str | None, others: Sequence[str]) -> list[Input]:
    """Name the files, and hand each its flags."""
    files: list[Input] = []
    for path in others if main is None else [main, *others]:
        taken = {file.name for file in files}
        wishes = [stem(path), *(f"{stem(path)}_{n}" for n in range(2, len(files) + 2))]
        name = next(wish for wish in wishes if wish not in taken)
        files.append(Input(path, name, is_main=main is not None and not files))
    for flag in (*MEANING, *READING):
        _hand_out(flag, getattr(arguments, flag, ()), files, has_main=main is not None)
    return files


def _hand_out(flag: str, values: Sequence[str], files: list[Input], has_main: bool) -> None:
    """Give each value of a flag to the file that it starts with or, if it names none, to those that it means alone."""
    prefixes = [(f"{name}:", file) for file in files for name in (file.name, file.path, Path(file.path).name)]
    by_default = files if flag in (*READING, *BY_COLUMN) or not has_main else files[:1]
    addressed = []
    for value in values:
        prefix, addressee = next((pair for pair in prefixes if value.startswith(pair[0])), ("", None))
        if addressee is not None:
            addressed.append((addressee, value.removeprefix(prefix)))
        elif ":" in value[1:] and flag in (*CHOICES, *READING):
            name = value.partition(":")[0]
            raise ValueError(
                f"--{flag} {value}: there is no file {quoted([name])}. {choices(name, [file.name for file in files])}"
            )
        else:
            for file in by_default:
                (file.shared if flag in BY_COLUMN else file.flags)[flag].append(value)
    for file, value in addressed:  # last, so that they overrule those for all files
        file.flags[flag].append(value)


def columns_for(file: Input, flag: str) -> dict[str, str]:
    """Return the columns of a file that one of the `BY_COLUMN` flags names, each with the text after its "="."""
    by_column = {}
    # A flag for any file may name a column that this one lacks. One for this file may not.
    for values, find in (file.shared[flag], file.sheet.find), (file.flags[flag], file.sheet.column):
        for part in (part for value in values for part in listed(value) if (flag, part) != ("names", "none")):
            name, _, rest = part.rpartition("=") if flag == "kind" and "=" in part else (part, "", "")
            if (column := find(name)) is not None:
                by_column[column] = rest
    return by_column


def check_shared(files: Sequence[Input]) -> None:
    """Refuse a flag that names a column which no file has."""
    for flag in BY_COLUMN:
        for part in (part for value in files[0].shared[flag] for part in listed(value) if part != "none"):
            name = part.rpartition("=")[0] or part if flag == "kind" else part
            if not any(file.sheet.find(name) for file in files):
                every = dict.fromkeys(column for file in files for column in file.sheet.columns)
                raise ValueError(f"--{flag} {part}: no file has the column {quoted([name])}. {choices(name, every)}")
