"""Choose the cells of a target that stand as its samples."""

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data import keys
from sklearn_gctf.data.boxes import LocalBox, Summary


def zeros_to_sample(summary: Summary, n_negatives: int | str) -> int:
    """Resolve `n_negatives`. Up to a million zeros, "auto" takes them all."""
    if n_negatives == "all" or (n_negatives == "auto" and summary.n_zeros <= 10**6):
        return summary.n_zeros
    wanted = max(250_000, 4 * summary.n_links) if n_negatives == "auto" else int(n_negatives)
    return min(wanted, summary.n_zeros)


def draw_samples(name: str, box: LocalBox, n_zeros: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return every link and `n_zeros` observed zeros, shuffled, with their values.

    The result depends on the observed cells alone, not on the form of the box.
    """
    summary = box.summary
    n_bytes = (summary.n_links + n_zeros) * (8 * len(box.shape) + 32)
    limits.check_memory(n_bytes, f'The samples of "{name}"', "Pass a smaller `n_negatives`.")
    if 2 * n_zeros > summary.n_zeros or 20 * summary.n_zeros < summary.n_spanned:
        observed = box.to_list()
        zeros = observed.cells[:, observed.values == 0]
        zeros = zeros[:, random.permutation(summary.n_zeros)[:n_zeros]]
    else:
        zeros = _draw_zeros(box, n_zeros, random)
    links, values = box.links()
    order = random.permutation(summary.n_links + n_zeros)
    values = np.concatenate([values, np.zeros(n_zeros, box.dtype)])
    return np.concatenate([links, zeros], axis=1).take(order, axis=1), values[order]


def _draw_zeros(box: LocalBox, n: int, random: np.random.Generator) -> Array:
    """Draw distinct observed zeros by rejection, never listing the box."""
    summary = box.summary
    entities = [np.flatnonzero(flags).astype(keys.INDEX) for flags in summary.touched]
    found = np.empty((len(box.shape), 0), keys.INDEX)
    while found.shape[1] < n:
        n_draws = min(int(1.1 * n * (summary.n_spanned / summary.n_zeros)) + 64, 4_000_000)
        drawn = np.array([rows[random.integers(len(rows), size=n_draws)] for rows in entities])
        found = keys.union(box.shape, found, drawn[:, box.lookup(drawn) == 0])
    return found[:, random.permutation(found.shape[1])[:n]]
