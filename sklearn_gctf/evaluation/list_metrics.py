"""Recall, NDCG and the reciprocal rank, for the scorers and for `LinkPredictor`'s self-test alike."""

from collections.abc import Callable

import numpy as np

from sklearn_gctf._typing import Array

# What a link gains at a rank, 1 being the best. A rank may have a fraction, where ties or sampled rivals give it one.
GAINS: dict[str, Callable[[Array, int], Array]] = {
    "recall": lambda ranks, k: ranks < k + 1,
    "ndcg": lambda ranks, k: (ranks < k + 1) / np.log2(ranks + 1),
    "mrr": lambda ranks, k: 1 / ranks,
}


def gains_up_to(metric: str, k: int, last_rank: int) -> Array:
    """Return the sum of the gains of the first n ranks, for each n from 0."""
    return np.append(0, np.cumsum(GAINS[metric](np.arange(1, last_rank + 1, dtype=np.int64), k)))


def divisors(metric: str, k: int, n_links: Array) -> Array:
    """Return what each query's gains are divided by, given its number of links: for NDCG, its best list's gains."""
    return n_links if metric == "recall" else gains_up_to(metric, k, n_links.max(initial=0))[n_links]
