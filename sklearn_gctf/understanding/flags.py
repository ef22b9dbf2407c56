"""The flags that describe files, and how they are written."""

import contextlib
import csv
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn_gctf._text import choices
from sklearn_gctf.data.read.columns import DUPLICATES
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.names import bare

ROLES = "attributes", "tags", "pairs", "matrix", "similarity", "names"
CHOICES = {
    "role": ROLES,
    "unlisted": ("zero", "missing"),
    "duplicates": DUPLICATES,
    "graph": ("directed", "undirected", "no"),
    "blank_ids": ("error", "skip"),
}
MATCHES = "exact", "loose"

MEANING = "ids", "value", "time", "order", "unlisted", "duplicates", "graph", "role", "kind", "ignore", "names"
ROWS = "keep", "blank_ids", "split"
READING = "encoding", "sep", "quotes", "decimal", "dates", "sheet", "header", "totals"
OF_FILES = *MEANING, *ROWS, *READING

OF_LATER_FILES = "ids", "value", "time", "order", "duplicates", "role", "keep", "blank_ids"
"""The flags of meaning and of rows that a fitted model has not settled."""
BY_COLUMN = "kind", "ignore", "names"
"""Flags that find their file by the column that they name."""

IN_WORDS = {"decimal": {"point": ".", "comma": ","}, "sep": {"tab": "\t", "\\t": "\t", "space": " "}}


@dataclass(frozen=True)
class Request:
    """What a user has said about some files, on the command line or in Python."""

    values: Mapping[str, Sequence[str]]  # of each flag, as typed
    match: str | None = None
    ordered: Sequence[str] = ()
    n_threads: int | None = None
    is_python: bool = False
    working: Callable[[str], Any] = contextlib.nullcontext  # shows that a step is under way

    def spell(self, name: str, value: str | None = None) -> str:
        """Write a flag for a message, as this user would type it."""
        if not self.is_python:
            return as_flag(name, value)
        return f"{name}=" if value is None else f"{name}={value!r}"

    def ordered_modes(self, modes: Mapping[str, str]) -> list[str]:
        """Return the modes that --ordered names, by themselves or by an axis. `modes` are the target's, by axis."""
        by_name = {**modes, **{mode: mode for mode in modes.values()}}
        return [by_name[find_name(self.spell("ordered"), name, by_name)] for name in self.ordered]


def as_flag(name: str, value: str | None = None) -> str:
    """Write a flag as the command line takes it."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return flag
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def listed(text: str) -> list[str]:
    """Split a flag's value at its commas. A part that has one goes in quotes."""
    return [part.strip() for row in csv.reader([text], skipinitialspace=True) for part in row if part.strip()]


def joined(parts: Iterable[str]) -> str:
    """Undo `listed`."""
    quoted = ('"' + part.replace('"', '""') + '"' if set(part) & set(',"\r\n') else part for part in parts)
    return ",".join(quoted)


def matching_name(name: str, valid: Collection[str]) -> str | None:
    """Return the valid name that a flag's value stands for, in any case and with any spaces."""
    if name in valid:
        return name
    return next((other for other in valid if bare(other) == bare(name)), None)


def find_name(flag: str, name: str, valid: Collection[str]) -> str:
    """Return that name among the columns of ids, which must have it."""
    if (match := matching_name(name, valid)) is None:
        raise InputError(f"{flag} {name} is none of the columns of ids.", choices(name, valid))
    return match
