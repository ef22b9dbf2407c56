"""Read a field that holds several things: tags, or the numbers of a vector."""

import re
from collections import Counter, defaultdict
from collections.abc import Container

import numpy as np
import pandas as pd

from sklearn_gctf.files import numbers
from sklearn_gctf.files.names import declared_type
from sklearn_gctf.files.sheet import Sheet, StrayText

BARS, BRACKETS = "|", "[]"
JOINERS = {BARS: "bars", BRACKETS: "brackets", ",": "commas", ";": "semicolons", " ": "spaces"}

_QUOTED = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""")
# What Python, NumPy, PyTorch and PostgreSQL write around and between numbers.
_WRAPPING = re.compile(r"dtype=[\w.]+|[A-Za-z][\w.]*\(|[\[\](){},;]")
_CUT_SHORT = "..."
_SAMPLED_VECTORS, _SAMPLED_LISTS = 20, 5000
_MOST_WORDS = 3  # of a tag, on average


def split_tags(text: str, joiner: str) -> list[str]:
    """Split a field into its tags."""
    if joiner != BRACKETS:
        parts = text.split(joiner)
    elif _is_bracketed(text):
        parts = [single or double for single, double in _QUOTED.findall(text)] or text[1:-1].split(",")
    else:
        parts = [text]
    return [tag for part in parts if (tag := part.strip())]


def _is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "{}")


def find_joiner(sheet: Sheet, column: str) -> str | None:
    """Return what joins several tags in the fields of a column, if its name or its content shows that."""
    if declared_type(column) == "token_seq":
        return " "
    codes, texts = sheet.distinct(column)
    counts = {text: n_rows for text, n_rows in zip(texts[:_SAMPLED_LISTS], np.bincount(codes), strict=False) if text}
    if 20 * sum(BARS in text for text in counts) > len(counts):
        return BARS
    if all(map(_is_bracketed, counts)) and any(len(split_tags(text, BRACKETS)) > 1 for text in counts):
        return BRACKETS
    return next((mark for mark in ",;" if _are_joined_by(mark, counts)), None)


def _are_joined_by(mark: str, counts: dict[str, int]) -> bool:
    """Tell tags from a name such as "Paris, France", whose parts keep their places, and from prose."""
    joined = [text for text in counts if mark in text and not numbers.either(text)]
    if 20 * len(joined) <= len(counts):
        return False
    n_uses, places = Counter[str](), defaultdict(set)
    for text, n_rows in counts.items():
        for place, tag in enumerate(split_tags(text, mark)):
            n_uses[tag] += n_rows
            places[tag].add(place)
    recurring = [tag for tag in n_uses if n_uses[tag] > 1]
    if not recurring or np.mean([len(tag.split()) for tag in n_uses]) > _MOST_WORDS:
        return False
    if not any(f"{mark} " in text for text in joined):  # as only a program writes
        return not numbers.has_fractions(np.array(recurring, object))
    return sum(n_uses[tag] for tag in recurring if len(places[tag]) > 1) > 0.3 * n_uses.total()


def joiner_of_tags(sheet: Sheet, column: str) -> str:
    """Return what joins the tags of a column that is known to have some."""
    texts = sheet.distinct(column)[1]
    present = (mark for mark in (BARS, ",", ";") if any(mark in text for text in texts))
    return find_joiner(sheet, column) or next(present, BARS)


def joiner_by_vocabulary(sheet: Sheet, column: str, is_known: Container[str]) -> str:
    """Return the joiner that reads the most of some fields as known tags. A few new rows show none by themselves."""
    texts = sheet.distinct(column)[1]
    if declared_type(column) == "token_seq":
        return " "

    def known_length(joiner: str) -> int:
        tags = (tag for text in texts[:_SAMPLED_LISTS] for tag in split_tags(text, joiner))
        return sum(len(tag) for tag in tags if tag.casefold() in is_known)

    return BARS if any(BARS in text for text in texts) else max((BARS, BRACKETS, ",", ";"), key=known_length)


def _fields_of_vector(text: str) -> list[str]:
    return _WRAPPING.sub(" ", text).split()


def has_vectors(sheet: Sheet, column: str) -> bool:
    """Tell whether the fields of a column are lists of measurements, as pandas writes embeddings."""
    if declared_type(column):
        return declared_type(column) == "float_seq"
    texts = [text for text in sheet.distinct(column)[1][:_SAMPLED_VECTORS] if text.lower() not in numbers.GAPS]
    vectors = [fields for fields in map(_fields_of_vector, texts) if fields]
    if not vectors:
        return False
    length, n_alike = Counter(map(len, vectors)).most_common(1)[0]
    is_enclosed = all(text.endswith(("]", ")", "}")) for text in texts)
    if 2 * n_alike <= len(vectors) or length < (2 if is_enclosed else 3):
        return False
    fields = np.array([field for vector in vectors for field in vector if field not in (_CUT_SHORT, "nan")], object)
    return not np.isnan(numbers.parse(fields, ".")).any() and not numbers.are_whole(fields).all()


def read_vectors(sheet: Sheet, column: str) -> pd.Series:
    """Return an array for each row, or None where it has a gap."""
    stored = sheet.as_stored([column])
    if column in stored and any(isinstance(value, list | np.ndarray) for value in stored[column]):
        return stored[column]
    codes, texts = sheet.distinct(column)
    vectors = np.full(len(texts), None, object)
    length = None
    for code, text in enumerate(texts):
        if text.lower() in numbers.GAPS or not (fields := _fields_of_vector(text)):
            continue
        length = length or len(fields)
        try:
            vectors[code] = np.array(fields, np.float64)
        except ValueError:
            fault = "was cut short when it was saved" if _CUT_SHORT in fields else "is no list of numbers"
        else:
            fault = "" if len(fields) == length else f"has {len(fields)} numbers, where the first has {length}"
        if fault:
            cell = sheet.cell([column], codes, texts, code)
            raise StrayText(f"{cell}, which {fault}.", "Save every vector whole, as a list or in Parquet.", about=cell)
    return pd.Series(vectors[codes])
