"""Choose the signals' shares, and the map from their mix to the scale of the response."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import expit

from sklearn_gctf._typing import Array
from sklearn_gctf.evaluation.folds import N_BLOCKS, ScoredCells
from sklearn_gctf.evaluation.judges import Judge, TrialScores
from sklearn_gctf.problem.task import Task

FEWEST_LINKS = 20
"""Fewer held-out links than this measure nothing, and choose nothing."""

HALVES = np.arange(N_BLOCKS) % 2 == np.arange(2)[:, None]
"""Flags for the blocks of each half. What one half chooses, the other measures."""

_N_RESAMPLES, _N_RANDOM_MIXES = 48, 24
_LEAST_SHARE = 0.08  # a signal with less is not worth its fit
_LEAST_SLOPE = 0.05
_SLOPE_SPREAD, _SHIFT_SPREAD = 0.5, 2.0  # of the priors that keep a map from a few links near the identity


class Choice(NamedTuple):
    """Shares of the signals, the baseline first: as all the held-out cells choose them, and as each half does."""

    shares: Array
    by_half: Array


def draw_weightings(random: np.random.Generator) -> Array:
    """Return weights on the blocks: equal ones in the first column, then those of the Bayesian bootstrap."""
    return np.column_stack([np.ones(N_BLOCKS), random.exponential(size=(N_BLOCKS, _N_RESAMPLES))])


def choose_mix(judge: Judge, trials: TrialScores, is_member: Array, random: np.random.Generator) -> Choice:
    """Average the mixes that win on resamples of the cells.

    With many cells one mix always wins. With few, many take turns, and their average hedges among them. One of the
    signals that `is_member` flags always keeps a share.
    """
    mixes = _mixes_to_try(len(trials[0]), random)
    weightings = draw_weightings(random)
    # All the cells choose, and so does each half. One call measures the mixes for all three.
    choosers = np.vstack([np.ones(N_BLOCKS), HALVES])
    figures = judge.figures(trials, mixes, np.hstack([blocks[:, None] * weightings for blocks in choosers]))
    chosen = []
    for blocks, merits in zip(choosers, np.split(judge.merit(figures), len(choosers), axis=1), strict=True):
        has_enough_links = judge.link_counts @ blocks >= FEWEST_LINKS * blocks.mean()
        if has_enough_links and not np.isnan(merits).any():
            shares = mixes[merits.argmax(axis=0)].mean(axis=0)
        else:
            shares = mixes[0]  # nothing is known
        shares = shares * (shares >= min(_LEAST_SHARE, shares.max()))
        shares /= shares.sum()
        if not shares[is_member].any():
            merits_alone = np.nan_to_num(merits[-len(shares) :, 0])
            shares *= 1 - _LEAST_SHARE
            shares[np.where(is_member, merits_alone, -np.inf).argmax()] = _LEAST_SHARE
        chosen.append(shares)
    return Choice(chosen[0], np.array(chosen[1:]))


def _mixes_to_try(n_signals: int, random: np.random.Generator) -> Array:
    """Return a row of shares for each mix: first all but the baseline alike, and last each signal alone."""
    n_others = n_signals - 1
    equal = np.append(0, np.full(n_others, 1 / n_others))
    drawn = np.column_stack([np.zeros(_N_RANDOM_MIXES), random.dirichlet(np.ones(n_others), _N_RANDOM_MIXES)])
    alone = np.eye(n_signals)
    pairs = [(first + second) / 2 for first, second in itertools.combinations(alone, 2)]
    return np.vstack([equal, drawn, *pairs, alone])


def calibrate(task: Task, scores: Array, held: ScoredCells) -> tuple[float, float]:
    """Return the slope and the intercept that make scores log-odds, or the logarithms of counts."""
    if not task.has_links:
        return 1.0, 0.0
    shift = float(np.log(task.unit))
    if not len(scores):
        return 1.0, shift
    # Counts are shares of the largest, and the loss is scaled so that a median count weighs as one link does.
    values, weights = held.values / task.high, held.weights * task.high / task.unit
    offset = shift - np.log(task.high)
    # The map turns about the links' mean score, so that its slope and its shift hardly depend on each other.
    centre = np.average(scores, weights=weights * values) if values.any() else scores.mean()
    inputs = np.array([scores - centre, np.ones(len(scores))])
    spreads = np.array([_SLOPE_SPREAD, _SHIFT_SPREAD])

    def loss_and_gradient(change: Array) -> tuple[float, Array]:
        """Return the logistic loss, with a normal prior on the change from the identity."""
        odds = scores + offset + change @ inputs
        loss = weights @ (np.logaddexp(0, odds) - values * odds) + np.sum((change / spreads) ** 2) / 2
        return loss, inputs @ (weights * (expit(odds) - values)) + change / spreads**2

    bounds = [(_LEAST_SLOPE - 1, None), (None, None)]
    extra_slope, extra_shift = scipy.optimize.minimize(loss_and_gradient, np.zeros(2), jac=True, bounds=bounds).x
    return 1 + extra_slope, shift + extra_shift - extra_slope * centre
