"""The user's rows, which a fitted `LinkPredictor` keeps for its reasons, its intervals and its simple rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf.data.boxes.local import DenseBox, ListBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence import tables
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.problem.task import Task
from sklearn_gctf.signals.described import Described, side_sources

_FULL = 0.3  # a wide side table with this share of non-zeros holds measurements, and no rows to give as reasons


@dataclass(frozen=True, eq=False)
class FitData:
    """The target, the side tables that list rows, and what side data says of the target's entities."""

    tables: Mapping[str, Dataset]
    described: tuple[Described, ...]

    @classmethod
    def of(cls, problem: Problem, training: Problem) -> "FitData":
        """Keep the tables as they came, and the sources as the signals got them in `training`."""
        kept = {}
        for name, table in problem.datasets.items():
            summary = table.box.summary
            # Only a Table has a rule for its duplicates.
            if table is problem.target or table.duplicates or summary.n_links < _FULL * summary.n_spanned:
                kept[name] = replace(table, box=_as_lists(table), masking=None)
        modes = dict.fromkeys(problem.schema.target_modes)
        sources = [source for mode in modes for source in side_sources(training, mode)]
        return cls(kept, tuple(Described.of(source, training) for source in sources))

    def problem(self, schema: Schema, task: Task) -> Problem:
        """Return enough of the fit's problem for the simple rivals."""
        target = self.tables[schema.target]
        roles = Roles(tuple(replace(described.source, rows=described.rows) for described in self.described))
        return Problem(schema, task, target, task.for_signals(target), {}, {}, roles)

    def to_record(self, schema: Schema) -> dict[str, Any]:
        """Take it apart."""
        return {
            "tables": {name: tables.to_record(table, schema) for name, table in self.tables.items()},
            "described": [described.to_record() for described in self.described],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "FitData":
        """Put it together."""
        require(schema.target in record["tables"], "the rows")
        kept = {name: tables.from_record(name, table, schema) for name, table in record["tables"].items()}
        return cls(kept, tuple(Described.from_record(described, schema) for described in record["described"]))


def _as_lists(table: Dataset) -> ListBox | SparseBox:
    """List a table's cells, with values of its own, in float32 if that loses nothing."""
    box, summary = table.local, table.box.summary
    if isinstance(box, DenseBox):
        has_no_gaps = summary.n_observed == summary.n_spanned
        box = box.to_sparse() if has_no_gaps and 3 * summary.n_zeros > summary.n_observed else box.to_list()
    listed = box if isinstance(box, ListBox) else box.nonzeros
    with np.errstate(over="ignore"):
        single = listed.values.astype(np.float32)
    listed = replace(listed, values=single if np.array_equal(single, listed.values) else listed.values.copy())
    return listed if isinstance(box, ListBox) else replace(box, nonzeros=listed)
