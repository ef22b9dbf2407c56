"""The beta-divergences, as expressions that the kernels are generated from."""

from dataclasses import dataclass

import numpy as np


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


def formulas(p: float) -> Formulas:
    """Return the expressions for a power; the usual ones avoid `pow`."""
    return _BY_POWER.get(p, _GENERAL)


def cell_statements(loss: Formulas, denominator: bool, with_loss: bool) -> list[str]:
    """Return the lines of a kernel that turn `x` and `xhat` into `numerator`, `denominator` and `loss`."""
    lines = ["safe = max(xhat, floor)", f"denominator = {loss.denominator}", f"numerator = {loss.numerator}"]
    return [*lines, f"loss += {loss.loss if denominator else loss.excess}"] if with_loss else lines


def xhat_floor(p: float, dtype: np.dtype) -> float:
    """Return how close to zero `xhat` may come before its negative powers would overflow."""
    return float(np.finfo(dtype).tiny) ** (1 / (max(p, 1) + 1))
