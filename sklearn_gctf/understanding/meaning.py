"""What a file is taken to mean."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.read import totals
from sklearn_gctf.files.frame_sheet import JsonSheet
from sklearn_gctf.files.lists import BARS, split_tags
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Input
from sklearn_gctf.understanding.rows import Split


class Axis(NamedTuple):
    """Where a file lists some entities."""

    column: str | None  # None for the header of a matrix
    name: str  # in the output
    mode: str


class Timing(NamedTuple):
    """The column that makes each row an event."""

    option: str  # "time" or "order"
    column: str
    is_zoned: bool = False  # the clock of the model that the rows are for has a zone


@dataclass(eq=False)
class Meaning:
    """A file's role, and all that goes with it. It starts as a guess, or as the user's flags."""

    file: Input
    role: str
    axes: list[Axis]
    dataset: str
    ignored: list[str] = field(default_factory=list)
    value: str | None = None
    value_name: str | None = None  # in the dataset, if a fit has given it one already
    timing: Timing | None = None
    split: Split | None = None
    unlisted: str = "zero"
    why_unlisted: str = ""
    duplicates: str | None = None
    is_symmetric: bool = False
    kinds: dict[str, str] = field(default_factory=dict)  # of the attributes
    joiners: dict[str, str] = field(default_factory=dict)  # of the columns of tags
    names: dict[str, int] = field(default_factory=dict)  # the columns of names, each with the axis that it names
    unsettled_names: list[str] = field(default_factory=list)  # those whose axis is in doubt
    notes: list[str] = field(default_factory=list)

    @property
    def sheet(self) -> Sheet:
        """The table."""
        return self.file.sheet

    @property
    def is_wide(self) -> bool:
        """Whether its header lists entities."""
        return any(axis.column is None for axis in self.axes)

    @property
    def is_graph(self) -> bool:
        """Whether exactly two of its axes list the same entities."""
        return len({axis.mode for axis in self.axes}) == len(self.axes) - 1

    @property
    def ends(self) -> list[Axis]:
        """Those two axes of a graph."""
        modes = [axis.mode for axis in self.axes]
        return [axis for axis in self.axes if modes.count(axis.mode) == 2]

    @property
    def id_columns(self) -> list[str]:
        """The columns that must have an id in every row."""
        return [axis.column for axis in self.axes if axis.column is not None and not self.has_tags(axis)]

    @property
    def others(self) -> list[str]:
        """The columns that hold no ids, times or kinds of event, and are not ignored."""
        taken = {*(axis.column for axis in self.axes), *self.ignored}
        taken.update(use.column for use in (self.timing, self.split) if use)
        return [name for name in self.sheet.columns if name not in taken]

    @property
    def unused(self) -> list[str]:
        """The columns that reach neither the dataset nor the output."""
        used = {self.value, *self.names, *self.kinds, *(axis.column for axis in self.axes)}
        used.update(use.column for use in (self.timing, self.split) if use)
        used.update(self.matrix.columns if self.is_wide else ())
        return [name for name in self.sheet.columns if name not in used]

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """The numbers of a wide file, without a last column of totals."""
        names = [name for name in self.others if name not in self.names]
        if not names:
            remedy = f"If its separator was missed, name it with {self.file.flag('sep')}."
            raise self.file.error(f"{self.sheet.path} has no column beside its ids.", remedy, "sep")
        remedy = f"; or if that column holds no values, add {self.file.flag('ignore', 'COLUMN')}"
        values, rule = self.sheet.numbers(names, remedy), self.sheet.options.totals
        may_be_total = len(names) > 1 and rule != "keep" and totals.may_name_total(names[-1])
        if may_be_total and (rule == "drop" or np.allclose(np.nansum(values[:, :-1], 1), values[:, -1], rtol=1e-3)):
            self.notes.append(f"the column {quoted(names[-1:])} left out, as a total")
            names, values = names[:-1], values[:, :-1]
        return pd.DataFrame(values, columns=pd.Index(names, dtype=object), copy=False)

    @cached_property
    def values(self) -> Array | None:
        """The value of each row or, in a matrix, of each cell."""
        if self.is_wide:
            return self.matrix.to_numpy().ravel()
        return None if self.value is None else self.sheet.numbers([self.value])[:, 0]

    def texts(self, axis: Axis) -> Array:
        """Return the distinct ids of an axis."""
        if axis.column is None:
            return self.matrix.columns.to_numpy(object)
        if not self.has_tags(axis):
            return self.sheet.distinct(axis.column)[1]
        tags = dict.fromkeys(tag for of_text in self.tags_of_texts(axis.column) for tag in of_text)
        return np.array(list(tags), object)

    def has_tags(self, axis: Axis) -> bool:
        """Tell whether a column's fields may be empty, or hold several entities."""
        return self.role == "tags" and len(self.axes) > 1 and axis is self.axes[-1] and axis.column is not None

    def tags_of_texts(self, column: str) -> pd.Series:
        """Split each distinct text of a column into a list of tags."""
        joiner = self.joiners.get(column, BARS)
        return pd.Series([split_tags(text, joiner) for text in self.sheet.distinct(column)[1]], dtype=object)

    def tags_of_rows(self, column: str) -> pd.Series:
        """Return that list for each row."""
        return self.tags_of_texts(column).take(self.sheet.distinct(column)[0]).reset_index(drop=True)

    def register(self, ids: Ids) -> None:
        """Take in the ids of each axis."""
        sheet = self.sheet
        for axis in self.axes:
            if axis.column is None:
                texts = self.texts(axis)
                header = pd.DataFrame({"the header": texts}, np.ones(len(texts), np.int64))
                ids.place_in_order(axis.mode, JsonSheet(sheet.path, header, sheet.options), "the header")
                ids.add(axis.mode, texts, f"{sheet.path}: its header", sheet.path)
            elif self.has_tags(axis):
                ids.add(axis.mode, self.texts(axis), f"{sheet.path}: column {quoted([axis.column])}", sheet.path)
            else:
                ids.add_column(axis.mode, self.file, axis.column)
