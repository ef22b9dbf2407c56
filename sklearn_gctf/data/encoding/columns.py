"""Encode one column of attributes, whatever it holds."""

import datetime
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import normalize

from sklearn_gctf._typing import Array
from sklearn_gctf.data.encoding.words import count_words, words_between_spaces, words_in
from sklearn_gctf.data.labels.ids import is_blank, spelling
from sklearn_gctf.errors import InputError, InputWarning, Subject

NUMERIC_KINDS = "numbers", "dates", "vectors"
KINDS = (*NUMERIC_KINDS, "categories", "tags", "text")

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_MOST_KNOTS = 1000
_MOST_SHARE = 4  # of the row's squared length, in ordinary columns, for one that is wide
_MISREAD = re.compile(r"[-+]?[\d.,]*[.,]\d+%?|\d{1,4}[-/]\d\d?[-/]\d{1,4}.{0,20}")
_WHOLE = re.compile(r"[-+]?[1-9]\d*|0")


@dataclass(frozen=True, eq=False)
class Column:
    """The encoding of a column.

    Numbers become their ranks among `knots`, so that neither their unit nor an outlier matters, and a gap the
    middle rank and a flag. Categories, tags and words each get a column, if they occur twice.
    """

    name: Any
    kind: str
    knots: Array = field(default_factory=lambda: np.empty((0, 0)))  # sorted, a column for each number in a field
    gap_share: float = 0.0
    vocabulary: list[str] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.empty(0))  # of each token
    as_typed: list[str] = field(default_factory=list)  # one way in which the user spelt each
    splits_any_script: bool = False  # else its text is split as in the release that saved it

    @classmethod
    def learn(cls, subject: Subject, column: pd.Series, stated: str | None = None) -> "Column":
        """Find out what a column holds, unless the user has `stated` it."""
        subject, kind = subject.in_column(column.name), stated or kind_of(column)
        if kind in NUMERIC_KINDS:
            values = _numbers(subject, column, kind)
            is_gap = np.isnan(values).any(axis=1)
            knots = np.sort(values[~is_gap], axis=0)
            if len(knots) > _MOST_KNOTS:
                knots = knots[(2 * np.arange(_MOST_KNOTS, dtype=np.int64) + 1) * len(knots) // (2 * _MOST_KNOTS)]
            return cls(column.name, kind, knots, float(is_gap.mean()))
        if kind == "categories" and not stated and not isinstance(column.dtype, pd.CategoricalDtype):
            _warn_if_misread(subject, column)
        rows = _tokens(column, kind, splits_any_script=True)
        counts = Counter(token for tokens in rows for token in tokens)
        as_typed = dict(sorted({pair for tokens in rows for pair in tokens.items()}, reverse=True))
        vocabulary = sorted(token for token, count in counts.items() if 1 < count < len(column))
        shares = np.array([counts[token] for token in vocabulary]) / len(column)
        return cls(
            column.name,
            kind,
            vocabulary=vocabulary,
            weights=np.ones(len(shares)) if kind == "categories" else rarity(shares),
            as_typed=[as_typed[token] for token in vocabulary],
            splits_any_script=True,
        )

    @property
    def is_idle(self) -> bool:
        """Whether it tells no two entities apart."""
        is_constant = (self.knots == self.knots[:1]).all() and self.gap_share in (0, 1)
        return not self.vocabulary and bool(is_constant)

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        return len(self.vocabulary) + self.knots.shape[1] + (self.gap_share > 0)

    @property
    def details(self) -> list[str]:
        """What each encoded column stands for, in words: "genres: Comedy"."""
        return [f"{self.name}: {token}" for token in self.as_typed or self.vocabulary] or [str(self.name)] * self.width

    def encode(self, subject: Subject, column: pd.Series) -> Any:
        """Return a row for each entity: dense for numbers, and sparse otherwise."""
        subject = subject.in_column(column.name)
        return self._ranks(subject, column) if self.kind in NUMERIC_KINDS else self._counts(column)

    def distances_outside(self, subject: Subject, column: pd.Series) -> Array:
        """Return how far each entity's numbers are outside the fitted ones, in multiples of their range."""
        values = _numbers(subject.in_column(column.name), column, self.kind, self.knots.shape[1])
        low, high = self.knots[0], self.knots[-1]
        beyond = np.fmax(np.fmax(low - values, values - high), 0)
        return np.divide(beyond, high - low, out=np.zeros(beyond.shape), where=high > low).max(axis=1)

    def _ranks(self, subject: Subject, column: pd.Series) -> Array:
        width = self.knots.shape[1]
        values = _numbers(subject, column, self.kind, width)
        is_gap, ranks = np.isnan(values).any(axis=1), np.zeros((len(values), self.width))
        for n, (knots, numbers) in enumerate(zip(self.knots.T, values.T, strict=True)):
            below, above = np.searchsorted(knots, numbers), len(knots) - np.searchsorted(knots, numbers, "right")
            if knots[0] < knots[-1]:  # a constant stays 0
                ranks[:, n] = np.where(is_gap, 0, below - above) / len(knots)
        ranks *= np.sqrt(3 * min(np.sqrt(width), _MOST_SHARE) / width)  # distinct numbers get a variance of 1
        ranks[:, width:] = np.reshape(is_gap, (-1, 1)) - self.gap_share
        return ranks

    def _counts(self, column: pd.Series) -> Any:
        rows = _tokens(column, self.kind, self.splits_any_script)
        counts = CountVectorizer(analyzer=list, vocabulary=self.vocabulary).transform(rows)
        share = 1 if self.kind == "categories" else min(np.sqrt(self.width), _MOST_SHARE)
        return normalize(scipy.sparse.csr_array(counts) * self.weights) * np.sqrt(share)


def rarity(shares: Array) -> Array:
    """Return the inverse document frequency of tokens that these shares of the entities have."""
    return 1 - np.log(shares)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset | np.ndarray)


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, str | complex | np.ndarray | np.datetime64)


def kind_of(column: pd.Series) -> str:
    """Tell which of the `KINDS` a column is."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categories"
    if dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype):
        return "dates"
    if dtype.kind in "biufc":
        return "numbers"
    present = [value for value in column.tolist() if _is_list(value) or not is_blank(value)]
    if lists := [value for value in present if _is_list(value)]:
        is_regular = len(lists) == len(present) and len(set(map(len, lists))) == 1
        has_fractions = any(isinstance(x, float | np.floating) for value in lists[:100] for x in value)
        return "vectors" if is_regular and has_fractions else "tags"
    if 2 * sum(map(_is_number, present)) >= len(present):
        return "numbers"
    if all(isinstance(value, datetime.date | datetime.timedelta) for value in present):
        return "dates"
    distinct = set(map(str, present))
    n_words = np.mean([count_words(text) for text in distinct])
    if sum("|" in text for text in distinct) > len(distinct) / 20:
        return "tags"
    # Text has several words, and seldom repeats. A short phrase must be rarer to count as that.
    most_repeats = 2 if n_words < 4 else 10
    return "text" if n_words > 1.2 and len(distinct) > len(present) / most_repeats else "categories"


def _numbers(subject: Subject, column: pd.Series, kind: str, width: int | None = None) -> Array:
    """Read a row of numbers for each entity, NaN where it has a gap."""
    if kind == "dates" and column.notna().any():
        if kind_of(column) != "dates":
            raise InputError(
                f"{subject} should hold dates, but has {column.dropna().iloc[0]!r}.",
                in_python="Use pandas.to_datetime.",
                about=subject,
            )
        return _seconds(column)[:, None]
    if kind != "vectors" and column.dtype.kind in "biuf":
        return column.to_numpy(np.float64, na_value=np.nan)[:, None]
    width = width or next((len(value) for value in column if _is_list(value)), 1)
    if all(isinstance(value, np.ndarray) and value.shape == (width,) and value.dtype.kind == "f" for value in column):
        return np.array(column.tolist(), np.float64)
    values = np.full((len(column), width), np.nan)
    for n, value in enumerate(column.tolist()):
        if _is_list(value) or not is_blank(value):
            fields = list(value) if _is_list(value) else [value]
            if len(fields) != width or not all(x is None or _is_number(x) for x in fields):
                wanted = "a number" if width == 1 else f"a vector of {width} numbers"
                raise InputError(
                    f"{subject} holds {value!r:.60} in row {column.index[n]}, where others have {wanted}.",
                    in_python='Correct it, or make it NaN. For a column of codes, use astype("category").',
                    about=subject,
                    row=column.index[n],
                )
            values[n] = fields
    return values


def _seconds(column: pd.Series) -> Array:
    """Count the seconds of a span, or those from 1970 to a time. One without a zone is taken as UTC."""
    column = column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(_EPOCH).as_unit("s")
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)

    def of(value: Any) -> float:  # not through pandas, whose older releases end at the years 1677 and 2262
        if isinstance(value, datetime.timedelta):
            return value.total_seconds()
        time = value if isinstance(value, datetime.datetime) else datetime.datetime.combine(value, datetime.time())
        return (time.replace(tzinfo=time.tzinfo or _EPOCH.tzinfo) - _EPOCH).total_seconds()

    return np.array([np.nan if is_blank(value) else of(value) for value in column])


def _tokens(column: pd.Series, kind: str, splits_any_script: bool) -> list[dict[str, str]]:
    """Return the tokens of each row, each with the way that it was typed."""
    split = words_in if splits_any_script else words_between_spaces

    def tokens(value: Any) -> dict[str, str]:
        if _is_list(value):
            parts = list(value)
        elif is_blank(value):
            parts = []
        elif kind == "text":
            return {word: word for word in split(str(value))}
        else:
            parts = str(value).split("|") if kind == "tags" else [value]
        return {spelling(part): str(part).strip() for part in parts if not is_blank(part)}

    return list(map(tokens, column.tolist()))


def _warn_if_misread(subject: Subject, column: pd.Series) -> None:
    """Warn of numbers or dates that were left as text. A few distinct whole numbers serve as categories."""
    texts = [value.strip() for value in column.unique() if isinstance(value, str) and not is_blank(value)]
    numeric = [text for text in texts if _MISREAD.fullmatch(text) or (len(texts) > 12 and _WHOLE.fullmatch(text))]
    if 2 * len(numeric) > len(texts):
        warnings.warn(
            InputWarning(
                f"{subject} holds text such as {numeric[0]!r}, so it is read as categories.",
                in_python="If it is numbers or dates, convert it with pandas.to_numeric, pandas.to_datetime or "
                'read_csv(decimal=","); if not, use astype("category").',
                about=subject,
            ),
            stacklevel=2,
        )
