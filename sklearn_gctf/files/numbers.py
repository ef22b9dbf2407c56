"""Read numbers as people type them: with either decimal mark, thousands set apart, a currency or a percent sign."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from sklearn_gctf._typing import Array

GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n", "?", "-", "--", "\u2013", "\u2014"})
"""What stands for a missing value among numbers, dates or booleans, in lower case."""

_NOT_PLAIN = re.compile(r"[^-+.\deE\n]", re.ASCII)
_FORMS = {
    mark: re.compile(
        rf"([-+]?)[$€£]? ?([1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+|\d*)(?:[{mark}](\d*))?([eE][-+]?\d+)? ?([$€£%]?)"
    )
    for mark, other in (".,", ",.")
}
_CODE = re.compile(r"^[-+]?(0\d+|\d{16,})$", re.MULTILINE)
_TELLING = re.compile(r"[-+]?(?:0([.,])\d+|\d+([.,])(?:\d\d?|\d{4,}))")


def parse(texts: Array, mark: str) -> Array:
    """Read texts with one decimal mark. What is no number becomes NaN."""
    if mark == "." and not _NOT_PLAIN.search("\n".join(texts)):
        with contextlib.suppress(ValueError):
            return np.where(texts == "", "nan", texts).astype(np.float64)
    return np.array([_number(text, mark) for text in texts], np.float64)


def _number(text: str, mark: str) -> float:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not (match := _FORMS[mark].fullmatch(text)) or not (match[2] or match[3]):
        return math.nan
    sign, whole, fraction, exponent, unit = match.groups("")
    number = float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}{exponent}")
    return number / 100 if unit == "%" else number


def either(text: str) -> list[float]:
    """List what a text may stand for, under either mark."""
    return [number for number in (_number(text, "."), _number(text, ",")) if not math.isnan(number)]


def has_codes(texts: Array) -> bool:
    """Tell whether some texts would lose digits as numbers: leading zeros, or those past the fifteenth."""
    return bool(_CODE.search("\n".join(texts)))


def marks_in(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    return {match[1] or match[2] for match in map(_TELLING.fullmatch, texts) if match}
