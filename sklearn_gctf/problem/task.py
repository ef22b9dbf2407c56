"""What a target asks for: probabilities, counts or values, of missing cells or of zeros."""

import functools
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.errors import InputWarning

KINDS = LINKS, COUNTS, VALUES = "links", "counts", "values"

_MOST_FETCHED = 10**6  # values of a distributed target


@dataclass(frozen=True)
class Task:
    """The kind of a target's values, and their range."""

    kind: str
    is_ranking: bool  # no cell is missing, so the links to find are among the zeros
    low: float
    high: float
    unit: float  # of counts, the median one

    @classmethod
    def of(cls, target: Dataset) -> "Task":
        """Read the task from the observed cells, whatever container they came in."""
        summary = target.box.summary
        step = math.ceil(summary.n_links / _MOST_FETCHED) if target.is_distributed else 1
        link_values = gather(target, functools.partial(_link_values, max(step, 1)), np.append)
        values = np.append(link_values, 0.0) if summary.n_zeros else link_values
        low, high = float(values.min()), float(values.max())
        if low == high:
            warnings.warn(
                InputWarning(
                    f'Every observed cell of "{target.name}" is {low:g}, so that is all that can be predicted.',
                    "If the other cells are non-links, make them zeros.",
                    in_python='Table(unlisted="zero") does that.',
                    dataset=target.name,
                    option="unlisted",
                    value="zero",
                ),
                stacklevel=4,
            )
        is_complete = summary.n_observed == summary.n_spanned and not target.lists_answers
        if low == 0 and high == 1 and (link_values == 1).all():
            return cls(LINKS, is_complete, low, high, 1.0)
        has_many_zeros = 3 * summary.n_zeros > summary.n_observed
        # Measurements at a floor are mostly zeros too, but they have gaps, and are not whole.
        has_gaps = not is_complete and target.unlisted != "zero"
        are_measured = has_gaps and bool((link_values % 1).any())
        if low == 0 < high and has_many_zeros and not are_measured:
            return cls(COUNTS, is_complete, low, high, float(np.median(link_values)))
        return cls(VALUES, False, low, high, 1.0)

    @property
    def has_links(self) -> bool:
        """Whether what matters is which cells are not zero."""
        return self.kind != VALUES

    def __str__(self) -> str:
        if self.kind == VALUES:
            return f"values from {self.low:g} to {self.high:g}"
        if self.kind == COUNTS:
            return "counts"
        return "rankings" if self.is_ranking else "probabilities"

    def as_learnt(self, target: Dataset) -> Dataset:
        """Return a target, local or distributed, with its values as signals learn them.

        A count c becomes c / (c + unit). The log-odds of that follow the logarithm of its rate, so counts need no
        signals of their own.
        """
        if isinstance(target.box, PartitionedBox):
            return replace(target, box=target.box.mapped(_piece_as_learnt, self))
        return replace(target, box=_box_as_learnt(target.box, self))

    def for_signals(self, target: Dataset) -> Dataset:
        """Do as `as_learnt` does, in float32 if seven digits are plenty. Fits are then twice as fast."""
        learnt = self.as_learnt(target)
        largest = max(abs(self.low), abs(self.high))
        is_ordinary = 1e-2 < largest < min(1e3, 10 * (self.high - self.low))
        return replace(learnt, box=learnt.box.with_values(np.float32)) if self.has_links or is_ordinary else learnt

    def respond(self, scores: Array) -> Array:
        """Turn blended scores into predictions."""
        if self.kind == LINKS:
            return expit(scores)
        if self.kind == COUNTS:  # the exponential, which levels off at the largest count seen
            return self.high * expit(scores - np.log(self.high))
        return np.clip(scores, self.low, self.high)


def _link_values(step: int, part: Dataset) -> Array:
    """Return the values of every few links, and those that the task turns on: the extremes, and a fraction."""
    values = part.local.links()[1].astype(np.float64)
    if step == 1 or not len(values):
        return values
    return np.append(values[::step], [values.min(), values.max(), values[np.argmax(values % 1)]])


def _box_as_learnt(box: LocalBox, task: Task) -> LocalBox:
    if task.kind != COUNTS:
        return box.with_values(np.float64)
    counts = box.values.astype(np.float64).clip(0)
    shares = counts / (counts + task.unit)
    if isinstance(box, SparseBox):
        return replace(box, nonzeros=replace(box.nonzeros, values=shares))
    return replace(box, values=shares)


def _piece_as_learnt(piece: Piece, task: Task) -> Piece:
    return replace(piece, box=_box_as_learnt(piece.box, task))
