"""Refuse values that a fit cannot take."""

import functools
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.partitioned.box import PartitionedBox
from sklearn_gctf.errors import InputError

_MOST_DIGITS = 303  # float64 reaches 10**308


def check_range(dataset: Dataset, low: float, high: float, cause: str, remedy: str = "", **fields: Any) -> None:
    """Refuse the values outside a range that has zero in it, and name one."""
    find = functools.partial(_outside, low, high)
    box = dataset.box
    count, cell, value = box.gather(find, _first_and_count) if isinstance(box, PartitionedBox) else find(box)
    if count:
        example = f"{value} at {dataset.cell_name(np.array(cell))}"
        raise InputError(
            f'{cause}: "{dataset.name}" has {count:,}, such as {example}.', remedy, dataset=dataset.name, **fields
        )


class _Offenders(NamedTuple):
    """How many values are out of range, and the first of them."""

    n_values: int
    cell: list[int]
    value: Any


def _outside(low: float, high: float, box: LocalBox, entities: Sequence[Array] = ()) -> _Offenders:
    """Look through a box. For a piece of a larger one, `entities` says where it lies."""
    least, most = (float(pick.reduce(box.values, axis=None, initial=0)) for pick in (np.fmin, np.fmax))
    if low <= least and most <= high:
        return _Offenders(0, [], 0.0)
    cells, values = box.links()
    wide = values.astype(np.float64)
    wrong = np.flatnonzero((wide < low) | (wide > high))
    cell = cells[:, wrong[0]].tolist()
    if entities:
        cell = [int(rows[position]) for rows, position in zip(entities, cell, strict=True)]
    return _Offenders(len(wrong), cell, values[wrong[0]])


def _first_and_count(earlier: _Offenders, later: _Offenders) -> _Offenders:
    first = earlier if earlier.n_values else later
    return first._replace(n_values=earlier.n_values + later.n_values)


def check_finite(dataset: Dataset) -> None:
    """Refuse infinite values."""
    remedy = "Replace infinity with NaN to mark a cell as missing."
    check_range(dataset, -sys.float_info.max, sys.float_info.max, "Infinite values in data", remedy)


def check_non_negative(dataset: Dataset) -> None:
    """Refuse negative values, for a model without signed factors."""
    if dataset.box.summary.negative_total < 0:
        remedy = "The factors are non-negative, so use p=0 and signed=True, or shift, clip or mask those values."
        check_range(dataset, 0, math.inf, "Negative values in data", in_python=remedy, option="signed")


def check_scale(dataset: Dataset, p: float, n_digits: float | None = None) -> None:
    """Refuse values so far from 1 that their loss, or some number of `n_digits` that they lead to, is no float."""
    unit = dataset.box.summary.unit
    if n_digits is None:
        n_digits = math.log10(unit) * max(2 - p, 1, p - 1)
    if not abs(n_digits) < _MOST_DIGITS:
        raise InputError(
            f'The values of "{dataset.name}" are about {unit:.0e}, too extreme to compute with.',
            "Multiply them by a constant that brings them nearer to 1.",
            dataset=dataset.name,
        )


def check_observed(dataset: Dataset) -> None:
    """Refuse a dataset that has nothing to learn from."""
    if dataset.box.summary.n_observed == 0:
        raise InputError(
            f'"{dataset.name}" has no observed cell: all are NaN, masked or held out.',
            "In a mask, 1 means observed. Check the mask, or leave the dataset out.",
            dataset=dataset.name,
        )


def check_is_target(dataset: Dataset) -> None:
    """Refuse a description of entities as the dataset to predict."""
    if dataset.description is not None:
        raise InputError(
            f'"{dataset.name}" describes entities, so it cannot be the target.',
            in_python="Put the links first among the datasets, or name them with `target=`.",
            dataset=dataset.name,
            option="target",
        )
