"""A path as a signal. Each family of paths has only to build its ends and its steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import WholeSignal
from sklearn_gctf.signals.paths import steps
from sklearn_gctf.signals.paths.ends import Blank, End
from sklearn_gctf.signals.paths.products import Walk
from sklearn_gctf.signals.paths.steps import Step


@dataclass(frozen=True, eq=False)
class Path(PicklesFields, WholeSignal):
    """Scores a cell by the walks from its first entity to its second."""

    schema: Schema
    description: str
    datasets: tuple[str, ...]  # the side datasets that it walks through
    ends: tuple[End, ...]  # of each axis
    middle: tuple[Step, ...]  # from the first axis to the second

    @property
    def words(self) -> str:
        """What it walks through."""
        return self.description

    @property
    def sides(self) -> Sequence[str]:
        """The side datasets that it walks through."""
        return self.datasets

    @cached_property
    def scores(self) -> Scores:
        """The weighted number of walks."""
        # A trial keeps only its scores, so these let go of what new entities would need.
        start, stop = (replace(end, reader=Blank()) for end in self.ends)
        shape = start.matrix.shape[0], stop.matrix.shape[0]
        return CellScores.of(shape, Walk(start, self.middle, stop).scores, takes_whole_rows=True)

    def averaged(self, axes: Sequence[int]) -> "Path":
        """Give some axes an average newcomer."""
        return replace(self, ends=tuple(end.averaged() if axis in axes else end for axis, end in enumerate(self.ends)))

    def fold_in(self, placement: Placement, n_threads: int) -> "Path":
        """Start from the rows that new entities have brought. All other steps are among the fitted entities."""
        ends = list(self.ends)
        for axis, new_axis in placement.axes.items():
            ends[axis] = ends[axis].fold_in(new_axis, self.schema)
        return replace(self, ends=tuple(ends))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {
            "words": self.description,
            "sides": self.datasets,
            "ends": [end.to_record() for end in self.ends],
            "middle": steps.steps_to_record(self.middle),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Path":
        """Put it together."""
        start, stop = (End.from_record(end, schema) for end in record["ends"])
        middle = steps.steps_from_record(record["middle"], schema)
        require(steps.width_after(start.matrix.shape[1], middle) == stop.matrix.shape[1], "the paths")
        require(isinstance(record["words"], str) and set(record["sides"]) <= set(schema.sides), "the paths")
        return cls(schema, record["words"], record["sides"], (start, stop), middle)
