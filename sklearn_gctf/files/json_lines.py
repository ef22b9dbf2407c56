"""Read JSON: an object on each line, or one list of objects."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sklearn_gctf.errors import InputError
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.frame_sheet import JsonSheet
from sklearn_gctf.files.grid import check_shape

_START = re.compile(r'\s*(\[\s*)?\{\s*"')
_EXAMPLE = 'Write an object for each row, one to a line, as in {"user": 1, "item": 7}.'
_PEEK = 200  # characters


def is_json(text: Text) -> bool:
    """Tell whether a file starts as JSON does."""
    return bool(_START.match(text.open().read(_PEEK)))


def read_json(text: Text) -> JsonSheet:
    """Make a column of each key. A row that lacks one has a gap there."""
    is_list = text.open().read(_PEEK).lstrip().startswith("[")
    check_shape(text.path, text.content.count(b'":'), 1)
    records, keys = dict[int, dict[str, Any]](), set[str]()
    for place, record in enumerate(_decode(text, 1, text.open().read()), 1) if is_list else _lines(text):
        if not isinstance(record, dict):
            where = f"{text.path}, {'row' if is_list else 'line'} {place}"
            raise InputError(f"{where}: this is no JSON object.", _EXAMPLE, dataset=text.path, row=place)
        records[place] = record
        keys.update(record)
    check_shape(text.path, len(records), len(keys))
    if len(records) == 1 and all(isinstance(value, list | dict) for value in records[min(records)].values()):
        raise InputError(f"{text.path} is one JSON object of lists, which is not read.", _EXAMPLE, dataset=text.path)

    # As objects, since floats would round the long ids of a column with a gap.
    frame = pd.DataFrame(list(records.values()), list(records), dtype=object)
    sheet = JsonSheet(text.path, frame.apply(_typed), text.options)
    sheet.unit, sheet.notes, sheet.doubts = "row" if is_list else "line", text.notes(), text.doubts()
    return sheet


def _lines(text: Text) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text.open(), 1):
        if line.strip():
            yield number, _decode(text, number, line.rstrip())


def _decode(text: Text, first_line: int, source: str) -> Any:
    try:
        return json.loads(source)
    except (json.JSONDecodeError, RecursionError) as error:
        line, fault = first_line + getattr(error, "lineno", 1) - 1, getattr(error, "msg", "It is nested too deeply")
        raise InputError(
            f"{text.path}, line {line}: this is not JSON ({fault}).", _EXAMPLE, dataset=text.path, row=line
        ) from None


def _typed(column: pd.Series) -> pd.Series:
    """Give a column the dtype of its values, where that loses no digit."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("floating", "mixed-integer-float") or (kind == "integer" and column.dropna().abs().max() < 2**53):
        return pd.to_numeric(column)
    return column.infer_objects() if kind == "string" or not column.hasnans else column
