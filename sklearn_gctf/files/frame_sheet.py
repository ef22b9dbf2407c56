"""The table of a file that types its values: Parquet, or JSON."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import dates
from sklearn_gctf.files.names import UNNAMED
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.text import text_of, tidy


class FrameSheet(Sheet):
    """A frame whose index is the rows' places in the file. Every value keeps its type."""

    unit = "row"

    def __init__(self, path: str, frame: pd.DataFrame, options: Options) -> None:
        names = pd.Index([tidy(str(name)) or UNNAMED for name in frame.columns], object)
        if frame.empty or not names.is_unique:
            raise InputError(f"{path} has no rows, or several columns of one name.", "Export it again.", dataset=path)
        super().__init__(path, names.tolist(), frame.index.to_numpy(), options)
        self._frame = frame.set_axis(names, axis=1).reset_index(drop=True)

    def _take(self, rows: Array) -> "FrameSheet":
        return type(self)(self.path, self._frame.take(rows).set_axis(self.lines[rows]), self.options)

    def _factorise(self, columns: Sequence[str]) -> tuple[Array, Array]:
        if len(columns) == 1:
            values = self._frame[columns[0]]
        else:
            values = pd.Series(self._frame[list(columns)].to_numpy(object).ravel(), dtype=object)
        try:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # lists
            codes, distinct = np.arange(len(values), dtype=np.int64), values
        merged, texts = pd.factorize(np.array([tidy(text_of(value)) for value in distinct], object))
        return merged[codes], texts

    def numbers(self, columns: Sequence[str], remedy: str = "") -> Array:
        """Return some columns as a matrix of floats, NaN where they have a gap."""
        frame = self._frame[list(columns)]
        is_text = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes], bool)
        if not is_text.any():
            values = frame.to_numpy(np.float64, na_value=np.nan)
        else:
            # A number that the file has typed must not meet the decimal mark of the text beside it.
            cells = frame.to_numpy(object)
            is_typed = np.vectorize(pd.api.types.is_number, otypes=[bool])(cells)
            texts = FrameSheet(self.path, frame.astype(object).mask(is_typed, None).set_axis(self.lines), self.options)
            values = self._numbers_in(columns, *texts.distinct(*columns), remedy)
            values[is_typed] = cells[is_typed].astype(np.float64)
        if np.isinf(values).any():
            return self._numbers_in(columns, *self.distinct(*columns), remedy)  # which names the cell
        return values

    def dates(self, column: str, remedy: str = "") -> pd.Series:
        """Return a column as times, NaT where it has a gap."""
        is_typed = self._frame[column].dtype.kind in "Mm"
        return self._frame[column] if is_typed else super().dates(column, remedy)

    def as_stored(self, columns: Sequence[str]) -> pd.DataFrame:
        """Return some columns as the file has them."""
        return self._frame[list(columns)]

    def _find_kind(self, column: str) -> str:
        inferred = pd.api.types.infer_dtype(self._frame[column])
        if inferred in ("integer", "floating", "decimal", "mixed-integer-float"):
            return "numbers"
        if inferred == "boolean":
            return "booleans"
        return "dates" if inferred.startswith(("date", "timed")) else "text"


class JsonSheet(FrameSheet):
    """The same, but that dates can only be text."""

    def as_stored(self, columns: Sequence[str]) -> pd.DataFrame:
        """Return those of some columns that are no dates."""
        return super().as_stored([column for column in columns if self.kind(column) != "dates"])

    def _find_kind(self, column: str) -> str:
        kind = super()._find_kind(column)
        if kind != "text":
            return kind
        texts = [text for text in self.distinct(column)[1] if text]
        return "dates" if texts and all(map(dates.is_date, texts)) else "text"
