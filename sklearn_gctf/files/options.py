"""What a user can say about a file, where its content leaves a doubt."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from sklearn_gctf._text import quoted
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.dates import DAY_FIRST, MONTH_FIRST

CHOICES = {
    "decimal": (".", ","),
    "dates": (DAY_FIRST, MONTH_FIRST),
    "totals": ("keep", "drop"),
    "quotes": ("csv", "plain"),
}
_SEPARATOR = re.compile(r'[^"\r\n\0]|[^\w"\r\n\0]{2,8}')


def as_argument(option: str, value: object) -> str:
    """Write an option as a caller of `read_table` would."""
    return f"{option}={value!r}"


@dataclass(frozen=True)
class Options:
    """The options of `read_table`. None leaves one to the content."""

    encoding: str | None = None
    sep: str | None = None
    sheet: str | None = None
    header: int | list[str] | None = None
    decimal: str | None = None
    dates: str | None = None
    totals: str | None = None
    quotes: str | None = None
    expected: tuple[str, ...] = ()  # names that tell the header from the rows above it
    is_all_text: bool = False  # every cell is wanted as it was typed, to be written again
    n_threads: int | None = None
    spell: Callable[[str, object], str] = as_argument  # writes an option in the user's own terms

    def __post_init__(self) -> None:
        for option, valid in CHOICES.items():
            if (value := getattr(self, option)) not in (None, *valid):
                raise InputError(f"{self.spell(option, value)} is not understood.", f"Choose from {quoted(valid)}.")
        if self.sep is not None and not (isinstance(self.sep, str) and _SEPARATOR.fullmatch(self.sep)):
            example = f"{self.spell('sep', ';')} or {self.spell('sep', '::')}"
            raise InputError(
                f"{self.spell('sep', self.sep)} must be one character or a few marks, as in {example}.", option="sep"
            )
        if not isinstance(self.header, list | None) and (type(self.header) is not int or self.header < 1):
            raise InputError(
                f"{self.spell('header', self.header)} must be a line, from 1, or the columns' names.", option="header"
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            example = self.spell("encoding", "cp1250")
            raise InputError(
                f"{self.spell('encoding', self.encoding)} is no encoding.",
                f"Name one, as in {example}.",
                option="encoding",
            ) from None
