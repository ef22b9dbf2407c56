"""What a target asks for: probabilities, counts or values, of missing cells or of zeros."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.errors import InputWarning

KINDS = "links", "counts", "values"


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
        summary, values = target.box.summary, target.local.links()[1].astype(np.float64)
        every = np.append(values, [0.0] * bool(summary.n_zeros))
        low, high = float(every.min()), float(every.max())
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
                stacklevel=2,
            )
        is_complete = summary.n_observed == summary.n_spanned and not target.lists_answers
        if low == 0 and high == 1 and (values == 1).all():
            return cls("links", is_complete, low, high, 1.0)
        if low == 0 < high and 3 * summary.n_zeros > summary.n_observed:
            return cls("counts", is_complete, low, high, float(np.median(values)))
        return cls("values", False, low, high, 1.0)

    @property
    def has_links(self) -> bool:
        """Whether what matters is which cells are not zero."""
        return self.kind != "values"

    @property
    def fits_float32(self) -> bool:
        """Whether seven digits are plenty for the values as they are learnt."""
        largest = max(abs(self.low), abs(self.high))
        return self.has_links or 1e-2 < largest < min(1e3, 10 * (self.high - self.low))

    def __str__(self) -> str:
        if self.kind == "values":
            return f"values from {self.low:g} to {self.high:g}"
        return "counts" if self.kind == "counts" else "rankings" if self.is_ranking else "probabilities"

    def as_learnt(self, box: LocalBox) -> LocalBox:
        """Return the cells as the members fit them.

        A count c becomes c / (c + unit). The log-odds of that follow the logarithm of its rate, so counts need no
        candidates of their own.
        """
        if self.kind != "counts":
            return box.with_values(np.float64)
        stored = box.nonzeros if isinstance(box, SparseBox) else box
        values = stored.values.astype(np.float64).clip(0)
        squashed = replace(stored, values=values / (values + self.unit))
        return replace(box, nonzeros=squashed) if isinstance(box, SparseBox) else squashed  # type: ignore[arg-type]

    def respond(self, scores: Array) -> Array:
        """Turn averaged scores into predictions."""
        if self.kind == "links":
            return expit(scores)
        if self.kind == "counts":  # the exponential, which levels off at the largest count seen
            return self.high * expit(scores - np.log(self.high))
        return np.clip(scores, self.low, self.high)
