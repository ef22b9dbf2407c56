"""Choose the few rivals that stand for all the entities of a list, and count those that are above each link."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import kernel

_N_LEADING, _N_NEAR, _N_DRAWN = 24, 512, 48  # rivals: the best of each signal, its next best, and a sample
_N_GROUPS, _STRIDE = 128, 31
_APPEAL_OF_ANY = 0.08  # beside 1 for a rival that leads under every signal


class Rivals(NamedTuple):
    """For each query and entity."""

    weights: Array  # how many rivals it stands for, which for most is none
    appeals: Array  # how likely any blend is to put it near the top


def weigh_rivals(tiles: Iterable[Array], is_open: Array, random: np.random.Generator) -> Rivals:
    """Let each signal's leading rivals count once. One sample stands for those near them, and one for all the rest.

    The weights are unbiased wherever those bounds lie, so they are only estimated, and nothing is sorted.
    """
    n_queries, n_entities = is_open.shape
    padded = np.full((n_queries, -(-n_entities // _N_GROUPS) * _N_GROUPS), -np.inf, np.float32)
    scores, barred = padded[:, :n_entities], np.where(is_open, np.float32(0), np.float32(-np.inf))
    votes, is_near, n_signals = np.zeros(is_open.shape, np.uint8), np.zeros(is_open.shape, bool), 0
    for tile in tiles:
        np.add(tile, barred, out=scores, casting="same_kind")
        # Whatever passes the best of all but a few groups is among the best few overall.
        best_of_groups = padded.reshape(n_queries, -1, _N_GROUPS).max(axis=1)
        votes += scores > _nth_highest(best_of_groups, min(_N_LEADING, n_entities // 4))
        is_near |= scores > _nth_highest(scores[:, ::_STRIDE], min(_N_NEAR, n_entities // 4) // _STRIDE)
        n_signals += 1
    appeals = votes * np.float32(1 / max(n_signals, 1)) + np.float32(_APPEAL_OF_ANY)
    if n_entities <= _N_LEADING + 3 * _N_DRAWN:
        return Rivals(is_open.astype(np.float32), appeals)
    n_of_near = (np.count_nonzero(is_near, axis=1, keepdims=True) / _N_DRAWN).clip(1).astype(np.float32)
    weights = np.where(is_near, n_of_near, np.float32(n_entities / _N_DRAWN))
    weights[votes > 0] = 1
    weights *= is_open & (random.random(is_open.shape, np.float32) * weights < 1)
    return Rivals(weights, appeals)


def _nth_highest(scores: Array, n: int) -> Array:
    """Return, as a column, the score of each row that has n others before it."""
    return np.sort(scores, axis=1)[:, -1 - n, None]


def weigh_above(scores: Array, rival_weights: Array, queries: Array, links: Array) -> Array:
    """Add up the weights of the cells of each link's query that score higher. A tie counts half."""
    starts, stops = (np.searchsorted(queries, queries[links], side) for side in ("left", "right"))
    above = np.empty(len(links))
    _weigh_above(above, np.ascontiguousarray(scores, np.float64), rival_weights, links, starts, stops)
    return above


def _weigh_above_by_slices(
    above: Array, scores: Array, weights: Array, links: Array, starts: Array, stops: Array
) -> None:
    for n, span in enumerate(map(slice, starts, stops)):
        above[n] = weights[span] @ (np.sign(scores[span] - scores[links[n]]) + 1) / 2


@kernel("writes(float64), *[reads(float64)] * 2, *[reads(int64)] * 3", _weigh_above_by_slices)
def _weigh_above(above: Array, scores: Array, weights: Array, links: Array, starts: Array, stops: Array) -> None:
    for n in range(len(links)):
        score, summed = scores[links[n]], 0.0
        for cell in range(starts[n], stops[n]):
            summed += weights[cell] * (0.5 * (scores[cell] > score) + 0.5 * (scores[cell] >= score))
        above[n] = summed
