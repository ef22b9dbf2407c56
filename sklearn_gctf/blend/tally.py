"""What a `LinkPredictor` keeps of a distributed target in place of its rows: a few numbers for each entity."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.intervals import has_whole_values
from sklearn_gctf.blend.widths import N_TRAITS, Traits
from sklearn_gctf.data.boxes.local import slice_counts
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.gathering import gather
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.links import known_links, listed_links
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.task import LINKS


@dataclass(frozen=True, eq=False)
class Tally:
    """Enough for the report's counts, the embeddings and the intervals."""

    counts: Mapping[str, Array]  # of each entity's known cells, by mode
    traits: Traits | None  # None where there are no intervals
    are_whole: bool  # the values

    @classmethod
    def of(cls, target: Dataset, blend: Blend) -> "Tally":
        """Count the cells where they are."""
        by_axis = np.split(gather(target, _counts_on_all_axes, operator.add), np.cumsum(target.shape)[:-1])
        traits = None if blend.task.kind == LINKS else Traits.of(target, blend.task, blend.predict)
        return cls(blend.layout.counts_by_mode(by_axis), traits, has_whole_values(target))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"counts": dict(self.counts), "traits": self.traits and tuple(self.traits), "are_whole": self.are_whole}

    @classmethod
    def from_record(cls, record: dict[str, Any], layout: Layout) -> "Tally":
        """Put it together."""
        tally = cls(record["counts"], record["traits"] and Traits(*record["traits"]), bool(record["are_whole"]))
        for axis, (mode, size) in enumerate(zip(layout.modes, layout.shape, strict=True)):
            require(tally.counts[mode].shape == (size,), "the counts")
            if tally.traits is not None:
                traits = tally.traits.by_axis[axis]
                require(traits.shape == (size, N_TRAITS) and np.isfinite(traits).all(), "the intervals")
        return tally


def _counts_on_all_axes(part: Dataset) -> Array:
    return np.concatenate(slice_counts(part.shape, listed_links(known_links(part), part.shape)))
