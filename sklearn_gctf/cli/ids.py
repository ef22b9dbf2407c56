"""Turn the text of ids into labels, alike in every file."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.text import text_of, tidy

_WHOLE = re.compile(r"-?[1-9][0-9]{0,17}|0")
_AS_FLOAT = re.compile(r"(-?[1-9][0-9]*|0)\.0")
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d+")


class Ids:
    """The ids seen so far, by mode. A mode's labels are integers if all its ids are plainly whole numbers."""

    def __init__(self, match: str | None, fitted: Mapping[str, pd.Index] | None = None) -> None:
        self._match, self._fitted = match, fitted or {}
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

    def add_column(self, mode: str, sheet: Sheet, column: str) -> None:
        """Take in a column of ids."""
        codes, texts = sheet.distinct(column)

        def where(code: int) -> str:
            return f"{sheet.at(int((codes == code).argmax()))}: column {quoted([column])}"

        if (texts == "").any():
            raise ValueError(f"{where(int((texts == '').argmax()))} has no id. Fill it in, or remove the row.")
        self.add(mode, texts, where, sheet.path)

    def add(self, mode: str, texts: Array, place: str | Callable[[int], str], path: str) -> None:
        """Take in distinct ids. One that is nearly another file's is a doubt, unless the user has settled it."""
        where = place if callable(place) else lambda _: place
        seen, present = self._of(mode), set(texts)
        unseen = {n: text for n, text in enumerate(texts) if text not in seen}
        rounded = next((n for n, text in unseen.items() if _ROUNDED.fullmatch(text)), None)
        if rounded is not None and self._match != "exact":
            raise ValueError(
                f"{where(rounded)} has the id {quoted([texts[rounded]])}, which a spreadsheet has rounded. Export it "
                "again with that column as text; or if that is the id, add --match exact."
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
            raise ValueError(
                f"{where(n)} has the id {quoted([text])}, where {self._origin[mode]} has {quoted([other])}: they "
                "differ only in case, spaces or leading zeros. Add --match loose if such ids are the same, or --match "
                "exact if they are not."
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
        return all(map(_WHOLE.fullmatch, self._seen[mode].values()))

    def of_column(self, mode: str, sheet: Sheet, column: str) -> pd.Index:
        """Return the label of each row."""
        codes, texts = sheet.distinct(column)
        return self.labels(mode, texts).take(codes)

    def are_fitted(self, mode: str, labels: Any) -> Array:
        """Flag the labels that the model has."""
        return np.asarray(pd.Index(labels, tupleize_cols=False).astype(object).isin(self._fitted[mode].astype(object)))
