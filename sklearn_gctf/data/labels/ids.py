"""Clean, merge and look up the labels of entities."""

import functools
import itertools
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from sklearn_gctf._cached import cached_property
from sklearn_gctf._forks import ForkSafeLock
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import AlikeIdsWarning, InputError, InputWarning, Subject

SPELL_ALIKE = "If they mean one entity, spell them alike."

_FEW_LABELS = 32  # of text, which are found sooner one by one

# An Index fills its hash table at its first lookup. In pandas 2, another thread meanwhile reads the half-filled
# table, and finds labels missing or repeated. So labels that threads share are searched only through this module.
_searching = ForkSafeLock()

# Marks within an id, unless they part two digits: "1-23" is not "12-3", nor "CD4-" "CD4".
_INNER_MARKS = re.compile(r"(?<=[^\W\d_])[-\u2010-\u2015_./: ]+(?=[^\W_])|(?<=\d)[-\u2010-\u2015_./: ]+(?=[^\W\d_])")
_WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(?:\.0*)?")


@functools.cache
def _inferred_text() -> Any:
    """Return the dtype that pandas gives to text. Asking makes Arrow reserve a gigabyte, so it waits for some text."""
    return pd.Index([""]).dtype


def clean_labels(subject: Subject, labels: Any) -> pd.Index:
    """Give labels the plainest dtype that holds them, so that 7, 7.0 and a nullable 7 are one label."""
    if isinstance(labels, list) and labels and all(type(label) is str for label in labels):
        return pd.Index(labels, _inferred_text())
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, object, tupleize_cols=False)
    if isinstance(index.dtype, pd.CategoricalDtype) and not index.hasnans:
        index = index.categories.take(index.codes)
    mantissa = 24 if str(index.dtype).lower() in ("float32", "float[pyarrow]") else 53
    is_text = isinstance(index.dtype, pd.StringDtype) and index.dtype == _inferred_text()
    is_text = is_text and len(index) > 0 and not index.hasnans
    if not (is_text or (isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufMm")):
        index = _infer_index(index.tolist())
    if index.dtype.kind == "f":
        largest = np.abs(index[np.isfinite(index)].to_numpy()).max(initial=0)
        is_whole = np.isfinite(index).all() and (index % 1 == 0).all()
        # Larger floats beside fractions are measurements, such as frequencies; no integer id is that large.
        if largest > 2**mantissa and (is_whole or 2**53 < largest <= 2**64):
            raise InputError(
                f"{subject} has ids such as {largest} stored as floats, which cannot tell such large ids apart.",
                'Read them as text or as "Int64".',
                about=subject,
            )
        index = index.astype(np.int64) if is_whole else index
    elif index.dtype.kind in "iu" and (len(index) == 0 or index.max() < 2**63):
        index = index.astype(np.int64)
    return index if is_text and index.name is None else index.rename(None)


def _infer_index(values: list[Any]) -> pd.Index:
    kind = pd.api.types.infer_dtype(values, skipna=False)
    if kind == "date":
        return pd.DatetimeIndex(values)
    if kind in ("mixed-integer-float", "mixed-integer", "decimal"):
        values = [int(v) if _is_whole(v) else v for v in values]
    return exact_index(values)


def exact_index(values: Any) -> pd.Index:
    """Build an index of the dtype that pandas infers, unless that would round integers to floats."""
    index = pd.Index(values, tupleize_cols=False)
    if index.dtype.kind == "f" and any(isinstance(v, int | np.integer) and abs(int(v)) > 2**53 for v in values):
        return pd.Index(values, object)
    return index


def _is_whole(value: Any) -> bool:
    return hasattr(value, "as_integer_ratio") and abs(value) < float("inf") and value % 1 == 0


def is_blank(label: Any) -> bool:
    """Tell whether a label, or a field of a table, is missing or shows nothing."""
    if isinstance(label, str):
        return not (label if label.isascii() else _without_invisibles(label)).strip()
    return pd.isna(label) is True


def _without_invisibles(text: str) -> str:
    """Drop byte-order marks, zero-width spaces, soft hyphens and the like."""
    return text if text.isprintable() else "".join(c for c in text if unicodedata.category(c) != "Cf")


def sorted_union(indexes: Sequence[pd.Index]) -> pd.Index:
    """Return the distinct labels in an order that depends on nothing but the labels."""
    indexes = [index for index in indexes if len(index)] or indexes[:1]
    if len({index.dtype.kind for index in indexes}) > 1 or any(index.dtype == object for index in indexes):
        # Not `append`, which would infer a dtype again, and perhaps round large integers.
        union = pd.Index(pd.unique(np.concatenate([index.astype(object) for index in indexes])), object)
    else:
        union = indexes[0].append(list(indexes[1:])) if indexes[1:] else indexes[0]
        if len(union) < 2:
            return union
        # `unique` would ask this itself, but outside the lock, and a lone index may be shared.
        if not are_distinct(union):
            union = union.unique()
    try:
        union = union.sort_values()
    except TypeError:
        union = union.take(sorted(range(len(union)), key=lambda n: (type(union[n]).__name__, repr(union[n]))))
    return clean_labels(Subject("A mode"), union) if union.dtype == object else union


def positions_in(labels: pd.Index, wanted: pd.Index) -> Array:
    """Return the position of each wanted label, or -1."""
    if labels.equals(wanted):
        return np.arange(len(labels), dtype=np.int64)
    check_distinct(Subject("The mode"), labels)
    if len(wanted) <= _FEW_LABELS and isinstance(labels.dtype, pd.StringDtype) and labels.dtype == wanted.dtype:
        return np.array([position_of(labels, label) for label in wanted.tolist()], np.intp)
    if labels.dtype.kind != wanted.dtype.kind or isinstance(labels.dtype, pd.IntervalDtype):
        if "string" in (labels.inferred_type, wanted.inferred_type):
            return np.full(len(wanted), -1, np.int64)
        # As objects, text is never parsed into a date nor a number matched to an interval.
        labels, wanted = (index if index.dtype == object else index.astype(object) for index in (labels, wanted))
    return look_up(labels, wanted)


def look_up(labels: pd.Index, wanted: pd.Index) -> Array:
    """Return the position of each wanted label among distinct ones, or -1, as pandas matches them."""
    with _searching:
        return labels.get_indexer(wanted)


def position_of(labels: pd.Index, label: Any) -> int:
    """Return the position of one label among distinct ones, or -1."""
    try:
        with _searching:
            return int(labels.get_loc(label))
    except KeyError:
        return -1


def are_distinct(labels: pd.Index) -> bool:
    """Tell whether no label is repeated."""
    with _searching:
        return bool(labels.is_unique)


def can_be_aligned(labels: pd.Index) -> bool:
    """Tell whether no label is repeated or missing."""
    return are_distinct(labels) and not labels.hasnans


def check_distinct(subject: Subject, labels: pd.Index) -> None:
    """Refuse labels that cannot be aligned, because one is repeated or missing."""
    if labels.hasnans:
        raise InputError(
            f"{subject} has a missing label at position {labels.isna().argmax()}.", "Fill or drop it.", about=subject
        )
    if not are_distinct(labels):
        repeated = quoted(labels[labels.duplicated()].unique(), 5)
        raise InputError(
            f"{subject} repeats the label {repeated}, so it cannot be matched.", "Merge or drop repeats.", about=subject
        )


def spelling(label: Any) -> str:
    """Write a label so that its type, case, spaces, invisible characters and leading zeros make no difference."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _without_invisibles(text))
    text = " ".join(text.casefold().split())
    number = text[:1] <= "9" and _WHOLE_NUMBER.fullmatch(text)
    return number[1] + number[2] if number else text.removesuffix(" 00:00:00").removesuffix(".0")


def _unpunctuated(label: Any) -> str:
    """Write a label so that hyphens and the like make no difference either."""
    return _INNER_MARKS.sub("", spelling(label))


def _punctuated_twins(labels: pd.Index, others: pd.Index) -> str:
    """Describe labels that differ from some others only in their punctuation; return "" if there are none."""
    if "O" not in (labels.dtype.kind, others.dtype.kind) or not (len(labels) and len(others)):
        return ""
    by_letters = {_unpunctuated(label): label for label in labels.tolist()}
    pairs = [(by_letters.get(_unpunctuated(other)), other) for other in others.tolist()]
    twins = [[label, other] for label, other in pairs if label is not None and spelling(label) != spelling(other)]
    return f"These ids differ only in their punctuation: {_some_groups(twins)}." if twins else ""


def _some_groups(groups: Sequence[list[Any]]) -> str:
    shown = "; ".join(" and ".join(map(repr, group[:3])) for group in groups[:5])
    return f"{shown} (and {len(groups) - 5} more)" if len(groups) > 5 else shown


def near_misses(labels: pd.Index, involving: pd.Index | None = None) -> str:
    """Describe labels that have one `spelling`; return "" if there are none."""
    if labels.dtype.kind != "O":
        return ""
    values = labels.tolist()
    spellings, groups = list(map(spelling, values)), defaultdict(list)
    if len(set(spellings)) == len(values):
        return ""
    for text, label in zip(spellings, values, strict=True):
        groups[text].append(label)
    alike = [group for group in groups.values() if len(group) > 1]
    if involving is not None:
        wanted = set(involving.tolist())
        alike = [group for group in alike if wanted.intersection(group)]
    if not alike:
        return ""
    shown = _some_groups(alike)
    return f"These ids differ only in type, case or spaces, or in leading zeros or invisible characters: {shown}."


def _twins_between(labels: Mapping[str, pd.Index]) -> Iterator[tuple[str, str, str]]:
    """Yield the names of two datasets, and the words for their unmatched labels that differ only in punctuation."""
    for (first, ours), (second, theirs) in itertools.combinations(labels.items(), 2):
        if ours.dtype.kind == theirs.dtype.kind == "O":
            twins = _punctuated_twins(ours[positions_in(theirs, ours) < 0], theirs[positions_in(ours, theirs) < 0])
            if twins:
                yield first, second, twins


def merge_labels(mode: str, labels: Mapping[str, pd.Index]) -> pd.Index:
    """Return the entities of a mode, given the labels that each dataset has for it."""
    union = sorted_union(list(labels.values()))
    hint, twins = near_misses(union), list(_twins_between(labels))
    connected = DisjointSet(labels)
    names, owner = list(labels), np.full(len(union), -1, np.int64)
    for n, index in enumerate(labels.values()):
        positions = positions_in(union, index)
        for other in np.unique(owner[positions]):
            connected.merge(names[n], names[other if other >= 0 else n])
        owner[positions] = n
    if connected.n_subsets > 1:
        first, other = names[0], next(name for name in names if not connected.connected(names[0], name))
        cause = (
            f'"{first}" and "{other}" share the mode "{mode}" but no label: one has {quoted(labels[first], 3)}, '
            f"the other {quoted(labels[other], 3)}."
        )
        if hint or twins:
            raise InputError(f"{cause} {hint or twins[0][-1]}", SPELL_ALIKE, dataset=other)
        raise InputError(cause, "Use the same ids, or give the modes two names.", dataset=other)
    if hint:
        cause = f'In {quoted(labels)}, on mode "{mode}": {hint}'
        warnings.warn(AlikeIdsWarning(cause, SPELL_ALIKE, dataset=names[-1]), stacklevel=2)
    for first, second, words in twins:
        cause = f'"{first}" and "{second}" may mean the same entities of mode "{mode}", which are kept apart. {words}'
        warnings.warn(InputWarning(cause, SPELL_ALIKE, dataset=second), stacklevel=2)
    return union


class Spellings:
    """Finds the labels that are spelt like some others, at a cost that does not grow with their number."""

    def __init__(self, labels: pd.Index) -> None:
        self._labels = labels

    @cached_property
    def _hashes(self) -> tuple[Array, Array]:
        hashes = np.fromiter(map(hash, map(_unpunctuated, self._labels.tolist())), np.int64, len(self._labels))
        order = np.argsort(hashes)
        return hashes[order], order

    def hint(self, unseen: pd.Index) -> str:
        """Describe the labels that were probably meant; return "" if there are none."""
        kinds = {self._labels.dtype.kind, unseen.dtype.kind}
        if len(kinds) == 1 and kinds != {"O"}:
            return ""
        (hashes, order), wanted = self._hashes, [hash(_unpunctuated(label)) for label in unseen.tolist()]
        spans = zip(np.searchsorted(hashes, wanted), np.searchsorted(hashes, wanted, "right"), strict=True)
        alike = [n for start, stop in spans for n in order[start:stop]]
        if not (alike or wanted[1:]):
            return ""
        meant = self._labels.take(alike)
        return near_misses(sorted_union([meant, unseen]), unseen) or _punctuated_twins(meant, unseen)
