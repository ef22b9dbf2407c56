"""The entities that the files so far list, by which those of the next file are recognised."""

import math
from collections.abc import Collection

from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.errors import InputError
from sklearn_gctf.files.names import bare
from sklearn_gctf.understanding.guessing.entities import (
    VAGUE,
    are_numbers,
    are_synonyms,
    are_unlike,
    entity_word,
    without_end,
)
from sklearn_gctf.understanding.inputs import Input
from sklearn_gctf.understanding.meaning import Meaning

# Whole numbers overlap by chance, so they must be this like one mode's ids, and far less like any other's.
_LEAST_LIKENESS, _NEARLY_THE_SAME, _RUNNER_UP = 0.5, 0.9, 0.8


class Unmatched(InputError):
    """A file lists no entity that is known so far."""


class KnownIds:
    """The ids of each mode, in a form that small differences do not change, and the words that name the modes."""

    def __init__(self) -> None:
        self.ids: dict[str, set[str]] = {}
        self._words: dict[str, str] = {}

    def learn(self, meaning: Meaning) -> None:
        """Take in the entities of a file."""
        for axis in meaning.axes:
            self.ids.setdefault(axis.mode, set()).update(map(spelling, meaning.texts(axis)))
            for name in (axis.mode, axis.name):
                self._words.setdefault(entity_word(name), axis.mode)

    def rename(self, old: str, new: str) -> None:
        """Give a mode another name."""
        self.ids[new] = self.ids.pop(old)
        self._words = {word: new if mode == old else mode for word, mode in self._words.items()}

    def new_mode(self, name: str) -> str:
        """Name entities that no file has listed yet."""
        return unused_name(name, self.ids)

    def by_name(self, name: str) -> str | None:
        """Return the mode that a column's name stands for."""
        return self._words.get(entity_word(name))

    def is_plural_of_mode(self, name: str) -> bool:
        """Tell whether a column is called "users", which may be a count of them."""
        return bare(name).endswith("s") and self.by_name(name) is not None

    def by_values(self, file: Input, ids: set[str], column: str, may_be_numbers: bool) -> str | None:
        """Return the mode that has most of a column's ids, or most of whose ids the column has."""
        is_numeric = are_numbers(ids)
        if not ids or (is_numeric and not may_be_numbers):
            return None
        likeness = {
            mode: len(ids & of_mode) / len(ids | of_mode)
            for mode, of_mode in self.ids.items()
            if 2 * len(ids & of_mode) > min(len(ids), len(of_mode)) and not (is_numeric and are_unlike(column, mode))
        }
        if not likeness:
            return None
        if hinted := self._hinted(file, column, likeness):
            return hinted
        best, *others = sorted(likeness, key=likeness.__getitem__, reverse=True)
        if not is_numeric:
            return best
        if not others:
            return best if likeness[best] >= _LEAST_LIKENESS else None
        has_lead = likeness[best] >= _LEAST_LIKENESS and likeness[others[0]] <= _RUNNER_UP * likeness[best]
        if has_lead and (likeness[best] >= _NEARLY_THE_SAME or _overlap_beyond_chance(ids, self.ids[best])):
            return best
        raise Unmatched(
            f"{file.path}: the numbers in {quoted([column])} may be ids of {quoted([best, *others])}.",
            f"Say which, as in {file.flag('ids', [f'{column}={best}'])}.",
            dataset=file.path,
            column=column,
            option="ids",
        )

    def _hinted(self, file: Input, column: str, candidates: Collection[str]) -> str | None:
        """Return the candidate that the name of a column, or of its file, points to."""
        names = without_end(column) or column, file.name
        hints = [self.by_name(name) for name in names]
        for name in names:
            synonyms = [mode for mode in self.ids if are_synonyms(name, mode)]
            hints += synonyms if len(synonyms) == 1 else []
        unnamed = [mode for mode in candidates if mode in VAGUE]
        if len(unnamed) == 1 and entity_word(column) != "id" and bare(column).endswith("id"):
            hints += unnamed  # "filmId" is not "userId"
        return next((mode for mode in hints if mode in candidates), None)


def _overlap_beyond_chance(ids: set[str], others: set[str]) -> bool:
    """Tell whether two sets of numbers share more than they would if each were drawn from their common range.

    Numbers that count from 1 overlap fully with any others that do, which shows nothing.
    """
    first, second = ({int(text) for text in texts if text.isdecimal()} for texts in (ids, others))
    if not first or not second:
        return False
    low, high = max(min(first), min(second)), min(max(first), max(second))
    n_first, n_second = (sum(low <= number <= high for number in numbers) for numbers in (first, second))
    n_expected = n_first * n_second / max(high - low + 1, 1)
    variance = n_expected * (1 - max(n_first, n_second) / max(high - low + 1, 1))
    return len(first & second) > n_expected + 3 * math.sqrt(variance) + 0.5
