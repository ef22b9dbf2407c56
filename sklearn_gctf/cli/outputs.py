"""Where results go."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from sklearn_gctf.cli.console import working
from sklearn_gctf.files.writing import write_delimited, write_table

_TABLES = ".csv", ".tsv", ".txt", ".gz", ".jsonl", ".xlsx", ".parquet"


def check_outputs(outputs: Mapping[str, str | None], inputs: Sequence[str]) -> None:
    """Refuse, before any work, a file that is an input or cannot be written. Outputs go by flag."""
    taken = dict.fromkeys(inputs, "an input, which would be lost")
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(os.path.realpath(os.path.expanduser(name)))
        for other, what in taken.items():
            if _is_same(path, Path(other).expanduser()):
                raise ValueError(f"{flag} {name} is {what}. Choose another name.")
        if name.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
            raise ValueError(f"{flag} {name} is a folder or a device. Name a file.")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} {name}: there is no folder {path.parent}. Make it first.")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise ValueError(f"{flag} {name}: you may not write there. Choose another place.")
        taken[name] = f"the file of {flag} too"


def check_not_a_table(flag: str, name: str | None, example: str) -> None:
    """Refuse a table's name for what is no table: it is a mistake, which may cost the user a table."""
    if name is not None and name.lower().endswith(_TABLES):
        raise ValueError(
            f"{flag} {name}: this is no table, so name it as in {flag} {example}. Lists come from recommend."
        )


def _is_same(path: Path, other: Path) -> bool:
    return path.samefile(other) if path.exists() and other.exists() else path == Path(os.path.realpath(other))


@contextlib.contextmanager
def writing(path: str) -> Iterator[None]:
    """Show that a file is being written, and name it if that fails."""
    try:
        with working(f"writing {path}"):
            yield
    except OSError as error:
        remedy = "Close it if it is open, or choose another place."
        raise ValueError(
            f"{path} could not be written ({error.strerror or error}), and is as it was. {remedy}"
        ) from error


def put(frame: pd.DataFrame, path: str | None) -> None:
    """Write results to a file, or else to standard output."""
    if path is None:
        sys.stdout.flush()
        write_delimited(frame, sys.stdout.buffer)
        sys.stdout.flush()
    else:
        with writing(path):
            write_table(frame, path)
