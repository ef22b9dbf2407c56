"""Read numbers as people type them: with either decimal mark, thousands set apart, a currency or a percent sign."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from sklearn_gctf._typing import Array

GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n", "?", "-", "--", "\u2013", "\u2014"})
"""What stands for a missing value among numbers, dates or booleans, in lower case."""

_PLAIN = {".": re.compile(r"-?[0-9]+(?:\.[0-9]*)?"), ",": re.compile("-?[0-9]+")}  # which `float` reads as they are
_FORMS = {
    mark: re.compile(
        rf"([-+]?)[$€£]? ?([1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+|\d*)(?:[{mark}](\d*))?([eE][-+]?\d+)? ?([$€£%]?)"
    )
    for mark, other in (".,", ",.")
}
_WHOLE_CODE = re.compile(r"^[-+]?(0\d+|\d{16,})$", re.MULTILINE)
_DOTTED_CODE = re.compile(r"^0\d+\.\d+$", re.MULTILINE)
_FRACTION = re.compile(r"^\d+\.\d*[1-9]\d*$", re.MULTILINE)
_DOTTED = re.compile(r"\d+\.\d+")
_TELLING = re.compile(r"[-+]?(?:0([.,])\d+|\d+([.,])(?:\d\d?|\d{4,}))")


def parse(texts: Array, mark: str) -> Array:
    """Read texts with one decimal mark. What is no number becomes NaN."""
    values = np.full(len(texts), np.nan)
    is_plain = np.fromiter(map(bool, map(_PLAIN[mark].fullmatch, texts)), bool, len(texts))
    values[is_plain] = texts[is_plain].astype(np.float64)
    # Most words are passed over at their first letter.
    others = [place for place in np.flatnonzero(~is_plain).tolist() if not texts[place][:1].isalpha()]
    values[others] = [_number(text, mark) for text in texts[others]]
    return values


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


def are_numbers(texts: Array) -> Array:
    """Flag the texts that are numbers under either mark."""
    is_number = ~np.isnan(parse(texts, "."))
    is_number[~is_number] = ~np.isnan(parse(texts[~is_number], ","))
    return is_number


def are_gaps(texts: Array) -> Array:
    """Flag the texts that stand for a missing value."""
    return np.array([text.lower() in GAPS for text in texts], bool)


def are_whole(texts: Array) -> Array:
    """Flag the texts that are written as whole numbers."""
    return np.array([text.lstrip("+-").isdigit() for text in texts], bool)


def has_whole_codes(texts: Array) -> bool:
    """Tell whether some texts would lose digits as numbers: leading zeros, or those past the fifteenth."""
    return bool(_WHOLE_CODE.search("\n".join(texts)))


def has_dotted_codes(texts: Array) -> bool:
    """Tell whether some texts are like "0704.0001"."""
    return bool(_DOTTED_CODE.search("\n".join(texts)))


def has_fractions(texts: Array) -> bool:
    """Tell whether some texts are like "250.1". "250.0" is not: pandas writes whole numbers so beside a gap."""
    return bool(_FRACTION.search("\n".join(texts)))


def find_twins(texts: Array) -> tuple[int, int] | None:
    """Find two distinct texts such as "250.1" and "250.10", among texts that could all be codes."""
    is_any_padded = any(text.endswith("0") and _DOTTED.fullmatch(text) for text in texts)
    if not is_any_padded or any(text.startswith(("-", "+")) for text in texts):
        return None
    firsts: dict[str, int] = {}
    for place, text in enumerate(texts):
        if _DOTTED.fullmatch(text) and (first := firsts.setdefault(text.rstrip("0"), place)) != place:
            return first, place
    return None


def marks_in(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    return {match[1] or match[2] for match in map(_TELLING.fullmatch, texts) if match}
