"""Names in messages."""

import difflib
from collections.abc import Collection, Container, Iterable

from sklearn_gctf.errors import InputError


def visible(text: str) -> str:
    """Spell out the characters that a terminal would obey or hide."""
    return text if text.isprintable() else repr(str(text))[1:-1]


def quoted(names: Iterable[object], most: int = 12) -> str:
    """List names for a message, showing the type of each: 7 is not "7"."""
    names = list(names)
    shown = [f'"{visible(name)}"' if isinstance(name, str) else str(name) for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "")


def count(n: int, noun: str, plural: str = "") -> str:
    """Write "1 row" or "2,500 rows"."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def choices(wrong: object, valid: Iterable[str]) -> str:
    """End a message with the valid names, and the one that was probably meant."""
    valid = list(valid)
    close = difflib.get_close_matches(str(wrong), valid, n=1)
    return (f"Did you mean {quoted(close)}? " if close else "") + f"Choose from {quoted(valid)}."


def unused_name(wish: str, taken: Container[str]) -> str:
    """Return `wish`, with underscores added until it is free."""
    while wish in taken:
        wish += "_"
    return wish


def check_names(option: str, by_name: Iterable[str], datasets: Collection[str]) -> None:
    """Refuse an option that names a dataset which is not there."""
    for name in by_name:
        if name not in datasets:
            raise InputError(
                f"`{option}` names {quoted([name])}, which is no dataset.", choices(name, datasets), option=option
            )
