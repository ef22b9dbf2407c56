"""The text of a cell, on its way out of a file and into one."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet runs text that starts like this. Spaces and apostrophes before it count too, so `inert` can be undone.
_FORMULA = re.compile("[' ]*[-=+@\t\r\n\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE = re.compile(r"-\d+([.,]\d+)?([eE][-+]?\d+)?")


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text) else text


def without_apostrophe(text: str) -> str:
    """Undo `inert`."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text[1:]) else text


def tidy(text: str) -> str:
    """Drop the spaces around some text, and join accents to their letters, as most systems store them."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\ufeff", "").strip()


def text_of(value: Any) -> str:
    """Write a value as a person would type it: 7.0 as 7, and a day without a time."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and value % 1 == 0 and abs(float(value)) <= 2**53:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, list | np.ndarray):
        return "|".join(map(text_of, value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
