"""Errors and warnings about the input. Each has a full message, and the same facts as fields for a program to read."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Subject:
    """What a message is about, such as a dataset, its mask or one of its columns. It prints as its `words`.

    :meta private:
    """

    words: str
    dataset: str | None = None
    column: Any = None
    row: Any = None

    @classmethod
    def of(cls, dataset: str, prefix: str = "") -> "Subject":
        """Name a dataset or, with a prefix such as "The mask of", something that belongs to it."""
        return cls(f'{prefix} "{dataset}"'.lstrip(), dataset)

    def in_column(self, column: Any) -> "Subject":
        """Narrow it to one column."""
        return Subject(f'{self.words}: column "{column}"', self.dataset, column)

    def worded(self, words: str) -> "Subject":
        """Call the same thing by other words."""
        return replace(self, words=words)

    def __str__(self) -> str:
        return self.words


class Complaint(Exception):
    """The fields of `InputError`, `InputTypeError` and `InputWarning`. One that does not apply is None or empty.

    The message is the `cause`, the `remedy` and `in_python`, in that order.

    Parameters
    ----------
    cause : str
        What is wrong.
    remedy : str, optional
        What to do about it, in words that hold wherever the data came from.
    in_python : str, optional
        Advice that only a Python caller can follow.
    dataset : str, optional
        The name of the dataset at fault, or the path of the file.
    column : object, optional
        The name of the column at fault.
    row : object, optional
        The first row at fault: its label in the frame's index, or its line in the file.
    option : str, optional
        The name of the argument that would settle it.
    value : object, optional
        A value of `option` that would, if one stands out.
    about : object, optional
        For the package's own use: where `dataset`, `column` and `row` come from by default.
    """

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        in_python: str = "",
        dataset: str | None = None,
        column: Any = None,
        row: Any = None,
        option: str | None = None,
        value: Any = None,
        about: Subject | None = None,
    ) -> None:
        super().__init__(" ".join(part for part in (cause, remedy, in_python) if part))
        self.cause = cause
        self.remedy = remedy
        self.in_python = in_python
        self.dataset = dataset
        self.column = column
        self.row = row
        if about is not None:
            self.dataset = about.dataset
            self.column = about.column if column is None else column
            self.row = about.row if row is None else row
        self.option = option
        self.value = value


class InputError(Complaint, ValueError):
    """Data or an argument that cannot be used. Its fields are those of `Complaint`."""


class InputTypeError(Complaint, TypeError):
    """Data or an argument of the wrong type. Its fields are those of `Complaint`."""


class InputWarning(Complaint, UserWarning):
    """Input that was used, but may not mean what was intended. Its fields are those of `Complaint`."""


class AlikeIdsWarning(InputWarning):
    """Ids that differ only in their spelling, and were kept apart. Its fields are those of `Complaint`."""
