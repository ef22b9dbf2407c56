"""Choose the members' weights, and the map from their mix to the scale of the response."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import expit

from sklearn_gctf._typing import Array
from sklearn_gctf.results.task import Task
from sklearn_gctf.selection.holdout import N_BLOCKS, HeldOut
from sklearn_gctf.selection.judges import Judge, Trials

FEWEST_LINKS = 20
"""Fewer held-out links than this measure nothing, and choose nothing."""

HALVES = np.arange(N_BLOCKS) % 2 == np.arange(2)[:, None]
"""Flags for the blocks of each half. What one half chooses, the other measures."""

_N_RESAMPLES, _N_RANDOM_MIXES = 48, 24
_LEAST_SHARE = 0.08  # a member with less is not worth its fit
_LEAST_SLOPE = 0.05
_SLOPE_SPREAD, _SHIFT_SPREAD = 0.5, 2.0  # of the priors that keep a map from a few links near the identity


class Choice(NamedTuple):
    """Shares of the members, the baseline first: as all the held-out cells choose them, and as each half does."""

    shares: Array
    by_half: Array


def resamples(random: np.random.Generator) -> Array:
    """Return weights on the blocks: equal ones in the first column, then those of the Bayesian bootstrap."""
    return np.column_stack([np.ones(N_BLOCKS), random.exponential(size=(N_BLOCKS, _N_RESAMPLES))])


def equal_shares(n_members: int) -> Array:
    """Return the mix for when nothing is known: all but the baseline."""
    return np.append(0, np.full(n_members - 1, 1 / (n_members - 1)))


def choose(judge: Judge, trials: Trials, random: np.random.Generator) -> Choice:
    """Average the mixes that win on resamples of the cells.

    With many cells one mix always wins. With few, many take turns, and their average hedges among them.
    """
    n = len(trials[0])
    alone, equal = np.eye(n), equal_shares(n)
    drawn = np.pad(random.dirichlet(np.ones(n - 1), _N_RANDOM_MIXES), ((0, 0), (1, 0)))
    mixes = np.vstack([equal, drawn, *((a + b) / 2 for a, b in itertools.combinations(alone, 2)), alone])
    parts, weightings = np.vstack([np.ones(N_BLOCKS), HALVES]), resamples(random)
    merits = judge.merit(judge.figures(trials, mixes, np.hstack([part[:, None] * weightings for part in parts])))
    found = []
    for part, own in zip(parts, np.split(merits, len(parts), axis=1), strict=True):
        is_enough = judge.link_counts @ part >= FEWEST_LINKS * part.mean() and not np.isnan(own).any()
        shares = mixes[own.argmax(axis=0)].mean(axis=0) if is_enough else equal
        shares = shares * (shares >= min(_LEAST_SHARE, shares.max()))
        found.append(shares / shares.sum())
    return Choice(found[0], np.array(found[1:]))


def calibration(task: Task, scores: Array, held: HeldOut) -> tuple[float, float]:
    """Return the slope and the intercept that make scores log-odds, or the logarithms of counts."""
    if not task.has_links:
        return 1.0, 0.0
    shift = float(np.log(task.unit))
    if not len(scores):
        return 1.0, shift
    # Counts are shares of the largest, and the loss is scaled so that a median count weighs as one link does.
    values, weights = held.values / task.high, held.weights * task.high / task.unit
    offset = shift - np.log(task.high)
    centre = np.average(scores, weights=weights * values) if values.any() else scores.mean()
    inputs, spreads = np.array([scores - centre, np.ones(len(scores))]), np.array([_SLOPE_SPREAD, _SHIFT_SPREAD])

    def loss(change: Array) -> tuple[float, Array]:
        odds = scores + offset + change @ inputs
        value = weights @ (np.logaddexp(0, odds) - values * odds) + np.sum((change / spreads) ** 2) / 2
        return value, inputs @ (weights * (expit(odds) - values)) + change / spreads**2

    slope, moved = scipy.optimize.minimize(
        loss, np.zeros(2), jac=True, bounds=[(_LEAST_SLOPE - 1, None), (None, None)]
    ).x
    return 1 + slope, shift + moved - slope * centre
