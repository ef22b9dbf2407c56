"""What a file is taken to mean."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.cli.ids import Ids
from sklearn_gctf.cli.inputs import Input
from sklearn_gctf.data.read import totals
from sklearn_gctf.files.sheet import Sheet


class Axis(NamedTuple):
    """Where a file lists some entities."""

    column: str | None  # None for the header of a matrix
    name: str  # in the output
    mode: str


@dataclass(eq=False)
class Meaning:
    """A file's role, and all that goes with it. It starts as a guess, or as the user's flags."""

    file: Input
    role: str
    axes: list[Axis]
    dataset: str
    ignored: list[str] = field(default_factory=list)
    value: str | None = None
    unlisted: str = "zero"
    why_unlisted: str = ""
    duplicates: str | None = None
    is_symmetric: bool = False
    kinds: dict[str, str] = field(default_factory=dict)  # of the attributes
    names: str | None = None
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
    def others(self) -> list[str]:
        """The columns that hold no ids, and are not ignored."""
        taken = {*(axis.column for axis in self.axes), *self.ignored}
        return [name for name in self.sheet.columns if name not in taken]

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """The numbers of a wide file, without a last column of totals."""
        names = self.others
        remedy = f"; or if that column holds no values, add {self.file.flag('ignore', 'COLUMN')}"
        if not names:
            raise ValueError(
                f"{self.sheet.path} has no column beside its ids. If its separator was missed, name it with --sep."
            )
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
        texts = self.sheet.distinct(axis.column)[1]
        if not self.has_tags(axis):
            return texts
        return np.array(list(dict.fromkeys(tag for text in texts for tag in tags_in(text))), object)

    def has_tags(self, axis: Axis) -> bool:
        """Tell whether a column's fields may be empty, or hold several entities joined by bars."""
        return self.role == "tags" and axis is self.axes[-1] and axis.column is not None

    def register(self, ids: Ids) -> None:
        """Take in the ids of each axis."""
        for axis in self.axes:
            if axis.column is None or self.has_tags(axis):
                place = "its header" if axis.column is None else f"column {quoted([axis.column])}"
                ids.add(axis.mode, self.texts(axis), f"{self.sheet.path}: {place}", self.sheet.path)
            else:
                ids.add_column(axis.mode, self.sheet, axis.column)


def tags_in(text: str) -> list[str]:
    """Split a field at its bars."""
    return [tag for part in text.split("|") if (tag := part.strip())]
