"""Choose the cells of a target that stand as its samples."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, ordering, symmetry
from sklearn_gctf.data.boxes.local import LocalBox, Summary
from sklearn_gctf.data.boxes.symmetry import Undirected


class Draw(NamedTuple):
    """Every link and some observed zeros, shuffled. Each of those zeros stands for `zero_weight` of them."""

    cells: Array
    values: Array
    zero_weight: float
    has_every_zero: bool


def draw_samples(
    name: str, box: LocalBox, n_negatives: int | str, undirected: Undirected, random: np.random.Generator
) -> Draw:
    """Draw the samples. Mirror images in the `undirected` axes are one sample.

    The result depends on the observed cells alone, not on the form of the box.
    """
    summary = box.summary
    n_wanted = _zeros_to_sample(summary, n_negatives)
    # Only one image of each zero is kept, so draw enough for that, with room for bad luck.
    n_images = len(undirected.orders(len(box.shape)))
    n_drawn = min(n_images * (n_wanted + 8 * math.isqrt(n_wanted) + 32), summary.n_zeros) if undirected else n_wanted
    n_bytes = (summary.n_links + n_drawn) * (8 * len(box.shape) + 32)
    limits.check_memory(
        n_bytes,
        f'The samples of "{name}"',
        in_python="Pass a smaller `n_negatives`.",
        dataset=name,
        option="n_negatives",
    )
    links, values = box.links()
    # Rejection is slow where most zeros are wanted, or few cells are zeros.
    if 2 * n_drawn > summary.n_zeros or 20 * summary.n_zeros < summary.n_spanned:
        observed = box.to_list()
        zeros = observed.cells.compress(observed.values == 0, axis=1)
    else:
        zeros = _draw_zeros(box, n_drawn, random)
    ordering.shuffle(random, *zeros)
    zeros = zeros[:, :n_drawn]
    n_zeros: float = summary.n_zeros
    if undirected:
        of_links, of_zeros = (symmetry.stands_for_images(box, undirected, cells) for cells in (links, zeros))
        links, values, zeros = links[:, of_links], values[of_links], zeros[:, of_zeros][:, :n_wanted]
        n_zeros = summary.n_zeros * int(of_zeros.sum()) / max(n_drawn, 1)
    values = np.concatenate([values, np.zeros(zeros.shape[1], box.dtype)])
    cells = np.ascontiguousarray(np.concatenate([links, zeros], axis=1))
    ordering.shuffle(random, values, *cells)
    return Draw(cells, values, n_zeros / max(zeros.shape[1], 1), zeros.shape[1] == n_zeros)


def _zeros_to_sample(summary: Summary, n_negatives: int | str) -> int:
    """Resolve `n_negatives`. Up to a million zeros, "auto" takes them all."""
    if n_negatives == "all" or (n_negatives == "auto" and summary.n_zeros <= 10**6):
        return summary.n_zeros
    wanted = max(250_000, 4 * summary.n_links) if n_negatives == "auto" else int(n_negatives)
    return min(wanted, summary.n_zeros)


def _draw_zeros(box: LocalBox, n: int, random: np.random.Generator) -> Array:
    """Draw at least `n` distinct observed zeros by rejection, never listing the box."""
    summary = box.summary
    entities = [np.flatnonzero(flags).astype(keys.INDEX) for flags in summary.touched]
    zeros = np.empty((len(box.shape), 0), keys.INDEX)
    n_draws = min(int(1.1 * n * (summary.n_spanned / summary.n_zeros)) + 64, 4_000_000)
    while zeros.shape[1] < n:
        drawn = np.empty((len(entities), math.ceil((n - zeros.shape[1]) / n_draws), n_draws), keys.INDEX)
        for batch in drawn.swapaxes(0, 1):
            for row, rows in zip(batch, entities, strict=True):
                places = random.integers(len(rows), size=n_draws, dtype=keys.INDEX)
                row[:] = places if rows[-1] < len(rows) else rows[places]
        zeros = keys.union(box.shape, zeros, drawn.reshape(len(entities), -1))  # sorted cells are looked up far sooner
        zeros = zeros.compress(box.lookup(zeros) == 0, axis=1)
    return zeros
