"""Turn the text of ids into labels, alike in every file."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.errors import InputError
from sklearn_gctf.files import numbers
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.text import text_of, tidy
from sklearn_gctf.understanding.flags import Request
from sklearn_gctf.understanding.inputs import Input

_WHOLE = re.compile(r"-?[1-9][0-9]{0,17}|0")
_AS_FLOAT = re.compile(r"(-?[1-9][0-9]*|0)\.0")
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d+")


class Ids:
    """The ids seen so far, by mode. A mode's labels are integers if all its ids are plainly whole numbers."""

    def __init__(
        self, request: Request, fitted: Mapping[str, pd.Index] | None = None, ordered: Collection[str] = ()
    ) -> None:
        self._match, self._spell, self._fitted, self._ordered = request.match, request.spell, fitted or {}, ordered
        self._scales = {mode: _scale_of(self._fitted[mode]) for mode in ordered if mode in self._fitted}
        self._seen: dict[str, dict[str, Any]] = defaultdict(dict)  # from text to a fitted label, or to text
        self._origin = dict.fromkeys(self._fitted, "the model")

    def _of(self, mode: str) -> dict[str, Any]:
        if mode in self._fitted and mode not in self._seen:
            pairs = [(text_of(label), label) for label in self._fitted[mode].tolist()]
            self._seen[mode] = {tidy(text): label for text, label in pairs} | dict(pairs)
        return self._seen[mode]

    def spellings(self, mode: str) -> set[str]:
        """Return a mode's ids, in a form that small differences do not change."""
        return set(map(spelling, self._of(mode)))

    def add_column(self, mode: str, file: Input, column: str) -> None:
        """Take in a column of ids."""
        sheet = file.sheet
        codes, texts = sheet.distinct(column)

        def where(code: int) -> str:
            return f"{sheet.at(int((codes == code).argmax()))}: column {quoted([column])}"

        if (texts == "").any():
            is_blank = ~sheet.flag_filled(column)
            raise file.error(
                f"{where(int((texts == '').argmax()))} has no id ({count(int(is_blank.sum()), 'such row')}).",
                f"Fill it in, or leave such rows out with {file.flag('blank_ids', 'skip')}.",
                "blank_ids",
                column=column,
                row=int(sheet.lines[is_blank.argmax()]),
            )
        self.place_in_order(mode, sheet, column)
        self.add(mode, texts, where, sheet.path)

    def place_in_order(self, mode: str, sheet: Sheet, column: str) -> None:
        """Make the ids of an ordered mode numbers or dates, if they are: as text, "10" would come before "9.5"."""
        if mode not in self._ordered:
            return
        codes, texts = sheet.distinct(column)
        if self._of(mode).keys() >= set(texts):
            return
        scale = self._scales.setdefault(mode, "numbers" if numbers.are_numbers(texts).all() else sheet.kind(column))
        if scale not in ("numbers", "dates"):
            return
        values = sheet.dates(column) if scale == "dates" else pd.Series(sheet.numbers([column])[:, 0])
        if values.hasnans:
            cell = sheet.cell([column], codes, texts, codes[values.isna().argmax()])
            raise InputError(f"{cell}, which has no place in an order.", "Correct it, or remove it.", about=cell)
        labels = values.iloc[np.unique(codes, return_index=True)[1]].tolist()
        for text, label in zip(texts, labels, strict=True):
            self._of(mode).setdefault(text, int(label) if scale == "numbers" and label % 1 == 0 else label)

    def scale(self, mode: str) -> str | None:
        """Return what an ordered mode's labels are: "numbers", "dates" or "text"."""
        return self._scales.get(mode)

    def add(self, mode: str, texts: Array, place: str | Callable[[int], str], path: str) -> None:
        """Take in distinct ids. One that is nearly another file's is a doubt, unless the user has settled it."""
        where = place if callable(place) else lambda _: place
        seen, present = self._of(mode), set(texts)
        unseen = {n: text for n, text in enumerate(texts) if text not in seen}
        rounded = next((n for n, text in unseen.items() if _ROUNDED.fullmatch(text)), None)
        if rounded is not None and self._match != "exact":
            raise InputError(
                f"{where(rounded)} has the id {quoted([texts[rounded]])}, which a spreadsheet has rounded.",
                f"Export it again with that column as text; or if that is the id, add {self._spell('match', 'exact')}.",
                dataset=path,
                option="match",
            )
        were_floats = all(map(_AS_FLOAT.fullmatch, texts))  # as pandas saves whole numbers beside a gap
        is_loose = self._match == "loose"
        alike = {}
        if unseen and self._match != "exact":
            alike = {spelling(text): text for text in reversed(seen) if is_loose or text not in present}
        for n, text in unseen.items():
            plain = text[:-2] if were_floats else text
            if plain not in seen and is_loose:
                plain = alike.setdefault(spelling(text), plain)
            elif plain not in seen and alike:
                self._check_unlike(mode, plain, alike, where, n)
            seen[text] = seen.setdefault(plain, plain)
        self._origin.setdefault(mode, path)

    def _check_unlike(
        self, mode: str, text: str, alike: Mapping[str, str], where: Callable[[int], str], n: int
    ) -> None:
        if (other := alike.get(spelling(text))) is not None:
            raise InputError(
                f"{where(n)} has the id {quoted([text])}, where {self._origin[mode]} has {quoted([other])}: they "
                "differ only in case, spaces or leading zeros.",
                f"Add {self._spell('match', 'loose')} if such ids are the same, or {self._spell('match', 'exact')} if "
                "they are not.",
                option="match",
            )

    def labels(self, mode: str, texts: Array) -> pd.Index:
        """Return the labels of some ids that have been taken in."""
        seen = self._of(mode)
        labels = [seen[text] for text in texts]
        if self._has_numbers(mode):
            labels = [int(label) if isinstance(label, str) and _WHOLE.fullmatch(label) else label for label in labels]
        return pd.Index(labels, tupleize_cols=False)

    def _has_numbers(self, mode: str) -> bool:
        if mode in self._fitted:
            return self._fitted[mode].dtype.kind in "iu"
        return all(isinstance(label, str) and _WHOLE.fullmatch(label) for label in self._seen[mode].values())

    def of_column(self, mode: str, sheet: Sheet, column: str) -> pd.Index:
        """Return the label of each row."""
        codes, texts = sheet.distinct(column)
        return self.labels(mode, texts).take(codes)

    def are_fitted(self, mode: str, labels: Any) -> Array:
        """Flag the labels that the model has."""
        return np.asarray(pd.Index(labels, tupleize_cols=False).astype(object).isin(self._fitted[mode].astype(object)))


def _scale_of(labels: pd.Index) -> str:
    if labels.dtype.kind == "M" and labels.tz is None:
        return "dates"
    return "numbers" if labels.dtype.kind in "iuf" else "text"
