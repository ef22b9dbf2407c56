"""The beta-divergences, for non-negative values and scores. Their gradient is `denominator - numerator`."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sklearn_gctf.data.checks import check_non_negative
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.errors import InputError
from sklearn_gctf.losses.base import CellCode, Loss


@dataclass(frozen=True)
class Formulas:
    """A loss at one cell, in terms of `x`, `xhat`, `p`, `one`, and `safe`, which is `xhat` kept off zero."""

    denominator: str  # xhat ** (1 - p); the others may use it by this name
    numerator: str  # x * xhat ** -p; the losses may use it by this name
    loss: str  # d(x, xhat)
    excess: str  # d(x, xhat) - d(0, xhat), for p < 2


_OF_X = "x * exp((one - p) * log(max(x, floor))) / ((2.0 - p) * (1.0 - p))"
_GENERAL = Formulas(
    denominator="exp((one - p) * log(safe))",
    numerator="x / safe * denominator",
    loss=f"{_OF_X} + denominator * (xhat / (2.0 - p) - x / (1.0 - p))",
    excess=f"{_OF_X} - denominator * x / (1.0 - p)",
)

_BY_POWER = {
    0.0: Formulas("xhat", "x", loss="0.5 * (x - xhat) * (x - xhat)", excess="x * (0.5 * x - xhat)"),
    1.0: Formulas(
        "one",
        "x / safe",
        loss="x * log(max(numerator, floor)) + (xhat - x)",
        excess="x * (log(max(numerator, floor)) - 1.0)",
    ),
    2.0: Formulas("one / safe", "x * denominator * denominator", "x / safe - 1.0 - log(x / safe)", excess="0.0"),
}


@dataclass(frozen=True)
class Beta(Loss):
    """The divergence of one power: 0 is Euclidean, 1 Kullback-Leibler, 2 Itakura-Saito."""

    p: float

    @property
    def closed_form(self) -> Literal["sums", "grams"] | None:  # type: ignore[override]
        """What gives the denominator of a whole box."""
        if self.p == 0:
            return "grams"
        return "sums" if self.p == 1 else None

    @property
    def formulas(self) -> Formulas:
        """The expressions; those of the usual powers avoid `pow`."""
        return _BY_POWER.get(self.p, _GENERAL)

    def cell_code(self, numerator: bool, denominator: bool, with_loss: bool) -> CellCode:
        """Return the code for what the two Deltas contract."""
        formulas = self.formulas
        lines = [
            "safe = max(xhat, floor)",
            f"denominator = {formulas.denominator}",
            f"numerator = {formulas.numerator}",
        ]
        if with_loss:
            lines.append(f"loss += {formulas.loss if denominator else formulas.excess}")
        is_wanted = {"numerator": numerator, "denominator": denominator}
        return CellCode(tuple(lines), tuple(output for output in is_wanted if is_wanted[output]))

    def floor(self, dtype: np.dtype) -> float:
        """Return how close to zero `xhat` may come before its negative powers would overflow."""
        return float(np.finfo(dtype).tiny) ** (1 / (max(self.p, 1) + 1))

    def step_powers(self, degree: int) -> tuple[float, float]:
        """Return the powers of a factor that bound the loss's rising and falling parts, given the factor's degree."""
        rising = degree * max(2 - self.p, 1) - 1
        falling = self.p if degree == 1 else 1 + degree * max(self.p - 1, 0)
        return rising, falling

    def check(self, dataset: Dataset) -> None:
        """Refuse negative values, and observed zeros where the loss is infinite."""
        check_non_negative(dataset)
        if self.p >= 2 and (n_zeros := dataset.box.summary.n_zeros):
            raise InputError(
                f'"{dataset.name}" has {n_zeros:,} observed zeros, where the loss of p={self.p:g} is infinite.',
                "Use p < 2 for it, add a small constant, or mark the zeros as missing (for sparse data, the mask "
                '"stored").',
                dataset=dataset.name,
            )

    def unit(self, bulk: Bulk) -> float:
        """Return the mean non-zero value."""
        return bulk.summary.unit

    def precision(self, bulk: Bulk) -> float:
        """Treat a typical non-zero value as one count, and match the variance of such counts at the mean."""
        mean = bulk.summary.mean or 1.0
        logarithm = (self.p - 1) * math.log(mean) - math.log(bulk.summary.unit)
        return math.exp(max(min(logarithm, 700), -700))  # within the range of a float

    def gain(self, bulk: Bulk) -> float:
        """Return the loss at the mean, weighted by the precision."""
        summary = bulk.summary
        if not summary.n_links:
            return 0.0
        return bulk.loss_of_constant(summary.mean, self.p) * (summary.mean / summary.unit) ** (self.p - 1)

    def __str__(self) -> str:
        return f"p={self.p:g}"
