"""What the objective asks of the entries of one factor."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import kernel, log


class Penalty(NamedTuple):
    """`prior * (z/scale - log(z/scale) - 1) + ridge * z**2 / 2` for each entry, less the least that this can be.

    `scale` is a typical entry. A signed factor has no prior.
    """

    prior: float
    scale: float
    ridge: float
    is_signed: bool = False

    @property
    def resting(self) -> float:
        """The entry that costs nothing. Without data, a sweep leaves it where it is."""
        if self.is_signed:
            return 0.0
        if not self.ridge:
            return self.scale
        if not self.prior:
            return 0.0
        # The positive root of the penalty's derivative, in a form that does not cancel.
        return 2 * self.scale / (1 + math.sqrt(1 + 4 * self.ridge * self.scale**2 / self.prior))

    def of(self, factor: Array) -> float:
        """Return the penalty of a factor."""
        penalty = self.ridge * float(np.vdot(factor, factor)) / 2 if self.ridge else 0.0
        if not self.prior:
            return penalty
        gamma = np.zeros(1)
        _add_gamma(gamma, factor.reshape(-1), self.scale)
        least = 0.0  # of one entry; the prior alone has none
        if self.ridge:
            ratio = self.resting / self.scale
            least = self.prior * (ratio - math.log(ratio) - 1) + self.ridge * self.resting**2 / 2
        return self.prior * float(gamma[0]) + penalty - factor.size * least


def _add_gamma_at_once(penalty: Array, entries: Array, scale: float) -> None:
    penalty[0] += np.sum(entries / scale - log(entries / scale) - 1)


@kernel("writes(float64), reads(float64), float64", _add_gamma_at_once)
def _add_gamma(penalty: Array, entries: Array, scale: float) -> None:
    summed = 0.0
    for n in range(len(entries)):
        ratio = entries[n] / scale
        summed += ratio - log(ratio) - 1.0
    penalty[0] += summed
