"""The user's rows, which a fitted `LinkPredictor` keeps for its updates, reasons, intervals and simple rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import DenseBox, ListBox, LocalBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.sources import DESCRIPTION
from sklearn_gctf.data.known import Known
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence import tables
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.problem.task import Task
from sklearn_gctf.signals.described import Described

_FULL = 0.3  # a wide side table with this share of non-zeros holds measurements, and no rows to give as reasons


@dataclass(frozen=True, eq=False)
class FitData:
    """The target, the side tables, and what side data says of each entity."""

    tables: Mapping[str, Dataset]  # those that list rows, unless they are distributed
    described: tuple[Described, ...]
    measurements: Mapping[str, Dataset] = field(default_factory=dict)  # the other tables; a saved model may lack them
    covered: Mapping[str, Array] = field(default_factory=dict)  # as a `Problem` has it; likewise

    @classmethod
    def of(cls, problem: Problem, training: Problem) -> "FitData":
        """Keep the tables as they came, and the sources as the signals got them in `training`."""
        listed, measurements = {}, {}
        for name, table in problem.datasets.items():
            summary = table.box.summary
            if table.is_distributed:
                continue
            # Only a Table has a rule for its duplicates.
            if table is problem.target or table.duplicates or summary.n_links < _FULL * summary.n_spanned:
                listed[name] = replace(table, box=_own_copy(_as_lists(table)), masking=None)
            else:
                measurements[name] = replace(table, box=_own_copy(table.local), masking=None)
        sources = [source for source in training.roles.sources if source.dataset != problem.schema.target]
        return cls(listed, tuple(Described.of(source, training) for source in sources), measurements, problem.covered)

    @property
    def all_tables(self) -> dict[str, Dataset]:
        """Both kinds of table."""
        return {**self.tables, **self.measurements}

    @property
    def encoded_rows(self) -> dict[str, Known]:
        """The rows of each description."""
        return {one.source.dataset: one.known for one in self.described if one.source.kind == DESCRIPTION}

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
            "measurements": {name: tables.to_record(table, schema) for name, table in self.measurements.items()},
            "covered": dict(self.covered),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "FitData":
        """Put it together."""
        require((schema.target in record["tables"]) == (schema.links is not None), "the rows")
        listed, measurements = (
            {name: tables.from_record(name, table, schema) for name, table in record.get(kind, {}).items()}
            for kind in ("tables", "measurements")
        )
        covered = record.get("covered", {})
        for name, flags in covered.items():
            require(flags.dtype == bool and flags.shape == (len(schema.entities[schema.modes[name][0]]),), "the rows")
        described = tuple(Described.from_record(described, schema) for described in record["described"])
        return cls(listed, described, measurements, covered)


def _as_lists(table: Dataset) -> ListBox | SparseBox:
    box, summary = table.local, table.box.summary
    if not isinstance(box, DenseBox):
        return box
    has_no_gaps = summary.n_observed == summary.n_spanned
    return box.to_sparse() if has_no_gaps and 3 * summary.n_zeros > summary.n_observed else box.to_list()


def _own_copy(box: LocalBox) -> LocalBox:
    """Give a box values of its own, in float32 if that loses nothing."""
    with np.errstate(over="ignore"):
        single = box.values.astype(np.float32)
    values = single if np.array_equal(single, box.values, equal_nan=True) else box.values.copy()
    if isinstance(box, SparseBox):
        return replace(box, nonzeros=replace(box.nonzeros, values=values))
    return replace(box, values=values)
