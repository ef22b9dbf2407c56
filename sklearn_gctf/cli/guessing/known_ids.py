"""The entities that the files so far list, by which those of the next file are recognised."""

from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf.cli.guessing.entities import VAGUE, are_numbers, entity_word, without_end
from sklearn_gctf.cli.inputs import Input
from sklearn_gctf.cli.meaning import Meaning
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.layout import bare

# Whole numbers overlap by chance, so they must be this like one mode's ids, and far less like any other's.
_LEAST_LIKENESS, _RUNNER_UP = 0.5, 0.8


class Unmatched(ValueError):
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

    def by_values(self, file: Input, ids: set[str], column: str, may_be_numbers: bool) -> str | None:
        """Return the mode that has most of a column's ids, or most of whose ids the column has."""
        if not ids or (are_numbers(ids) and not may_be_numbers):
            return None
        likeness = {
            mode: len(ids & of_mode) / len(ids | of_mode)
            for mode, of_mode in self.ids.items()
            if 2 * len(ids & of_mode) > min(len(ids), len(of_mode))
        }
        hints = [self.by_name(name) for name in (without_end(column) or column, file.name)]
        unnamed = [mode for mode in likeness if mode in VAGUE]
        if len(unnamed) == 1 and entity_word(column) != "id" and bare(column).endswith("id"):
            hints += unnamed  # "filmId" is not "userId"
        if (hinted := next((mode for mode in hints if mode in likeness), None)) or not likeness:
            return hinted
        best, *others = sorted(likeness, key=likeness.__getitem__, reverse=True)
        is_clear = likeness[best] >= _LEAST_LIKENESS and all(likeness[m] <= _RUNNER_UP * likeness[best] for m in others)
        if is_clear or not are_numbers(ids):
            return best
        if others:
            raise Unmatched(
                f"{file.path}: the numbers in {quoted([column])} may be ids of {quoted([best, *others])}. Say which, "
                f"as in {file.flag('ids', f'{column}={best}')}."
            )
        return None
