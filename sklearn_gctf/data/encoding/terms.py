"""Turn a side table on several modes of the target into terms of its equation."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import LocalBox, SparseBox, list_cells


@dataclass(frozen=True, eq=False)
class Term:
    """A known factor on some axes of the target: whether a side table has a cell, or how large its value is."""

    name: str
    dataset: str
    axes: tuple[int, ...]  # of the target, for each axis of the dataset
    counts_zeros: bool = False  # the table has missing cells, so an observed zero is something that it has
    knots: Array | None = None  # quantiles of the values, which give each its rank; none for the term of flags

    def of(self, box: LocalBox) -> SparseBox:
        """Return the known factor for the cells of the table, fitted or new."""
        listed = list_cells(box, only_links=not self.counts_zeros)
        values = np.ones(len(listed.values))
        if self.knots is not None:
            below, not_above = (np.searchsorted(self.knots, listed.values, side) for side in ("left", "right"))
            values = np.sqrt(3) * ((below + not_above) / len(self.knots) - 1)
        kept = replace(listed, values=values).keep(values != 0)
        return SparseBox.of(box.shape, kept.cells.astype(keys.INDEX, copy=False), kept.values)


def learn_terms(dataset: str, axes: tuple[int, ...], box: LocalBox) -> list[Term]:
    """Return those of the two terms that tell some cells apart. They have yet to be named."""
    summary = box.summary
    counts_zeros = 2 * summary.n_observed < summary.n_spanned
    values = np.sort(list_cells(box, only_links=not counts_zeros).values.astype(np.float64))
    terms = []
    if 0 < len(values) < summary.n_spanned:
        terms.append(Term("present", dataset, axes, counts_zeros))
    if len(values) and values[0] < values[-1]:
        terms.append(Term("rank", dataset, axes, counts_zeros, values[:: 1 + len(values) // 1000]))
    return terms
