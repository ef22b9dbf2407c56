"""The two ends of a path: what each entity of an axis starts its walk with, and how a new entity gets the same."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data.history import History
from sklearn_gctf.data.new_entities.one_mode import NewRows
from sklearn_gctf.data.new_entities.placement import NewAxis
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.signals.described import Described
from sklearn_gctf.signals.paths import steps, tables
from sklearn_gctf.signals.paths.steps import REAL, Matrix, Step
from sklearn_gctf.signals.trees.arrays import TreeArrays

_BLOCK_CELLS = 2**20
_FAINTEST = 1e-3  # of an event that a walk still starts from


class Reader(ABC):
    """Makes the rows of new entities from the data that they bring."""

    name: ClassVar[str]  # by which saved files know it

    @abstractmethod
    def rows_of_new(self, rows: NewRows, fitted: Matrix, schema: Schema) -> Any:
        """Return a row for each new entity. `fitted` has those of the fitted ones."""

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """Take it apart."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: dict[str, Any], schema: Schema, width: int) -> "Reader":
        """Put it together. Its rows must have this width."""


@dataclass(frozen=True, eq=False)
class Links(Reader):
    """An entity's links in one table, perhaps carried some steps further and pruned."""

    name = "links"

    dataset: str
    axes: tuple[int, ...]
    further: tuple[Step, ...] = ()
    degree_power: float = 0  # by which the result is discounted
    n_kept: int | None = None

    def carried(self, links: Any) -> Any:
        """Turn the links of some entities into their rows, a block at a time."""
        if not self.further:
            return links
        height = max(_BLOCK_CELLS // self.further[-1].shape[-1], 64)
        blocks = []
        for top in range(0, links.shape[0], height):
            block = links[top : top + height]
            discounts = steps.inverse_powers(block.sum(axis=1), self.degree_power)
            block = steps.scaled_rows(steps.walk(block, self.further), discounts)
            blocks.append(steps.as_array(block) if self.n_kept is None else steps.strongest(block, self.n_kept))
        return np.vstack(blocks) if self.n_kept is None else scipy.sparse.vstack(blocks, "csr")

    def rows_of_new(self, rows: NewRows, fitted: Matrix, schema: Schema) -> Any:
        """Read their links. In a side table, a fitted entity that the new data lacks keeps its own."""
        links, is_given = tables.step_of_new(rows, schema, self.dataset, self.axes)
        if self.dataset == schema.target:
            return self.carried(links)
        return self.carried(links) + _kept_rows(rows, ~is_given, fitted, schema)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return vars(self) | {"further": steps.steps_to_record(self.further)}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema, width: int) -> "Links":
        """Put it together."""
        links = replace(cls(**record), further=steps.steps_from_record(record["further"], schema))
        modes = schema.modes[links.dataset]
        require(len(modes) == 2 and links.axes in (tables.OUT, tables.IN, tables.EITHER), "the paths")
        n_linked = len(schema.entities[modes[1 - links.axes[0]]])
        require(steps.width_after(n_linked, links.further) == width and np.isfinite(links.degree_power), "the paths")
        return links


def _kept_rows(rows: NewRows, is_lacking: Array, fitted: Matrix, schema: Schema) -> Any:
    """Return the fitted rows of the flagged new entities, and zeros for the others."""
    places = rows.entities.places_in(schema.entities[rows.mode])
    return steps.scaled_rows(fitted.rows[places.clip(0)], is_lacking & (places >= 0))


@dataclass(frozen=True, eq=False)
class Latest(Reader):
    """An entity's links in a table with times, each as much as is left of its last event."""

    name = "latest"

    dataset: str
    axis: int
    half_life: float
    in_steps: bool

    def rows_of(self, history: History) -> Any:
        """Turn some events into rows."""
        left = history.faded(self.half_life, self.in_steps)
        is_kept = history.are_latest & (left > _FAINTEST)
        return Matrix.of_cells(
            history.cells[:, is_kept], (history.weights * left)[is_kept], history.shape, [self.axis]
        ).rows

    def rows_of_new(self, rows: NewRows, fitted: Matrix, schema: Schema) -> Any:
        """Read their events. In a side table, a fitted entity that the new data lacks keeps its own."""
        latest, is_given = Blank().rows_of_new(rows, fitted, schema), np.zeros(len(rows.entities), bool)
        if (part := rows.parts.get((self.dataset, self.axis))) is not None:
            latest = self.rows_of(History.of(part, schema.timelines[self.dataset], self.axis))
            is_given = part.box.summary.touched[self.axis]
        return latest if self.dataset == schema.target else latest + _kept_rows(rows, ~is_given, fitted, schema)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return dict(vars(self))

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema, width: int) -> "Latest":
        """Put it together."""
        latest = cls(**record)
        modes = schema.modes[latest.dataset]
        require(latest.dataset in schema.timelines and len(modes) == 2 and latest.axis in (0, 1), "the paths")
        require(len(schema.entities[modes[1 - latest.axis]]) == width and 0 < latest.half_life < np.inf, "the paths")
        return latest


class Blank(Reader):
    """For rows that only a fit can make, since they need every entity's events. No walk reaches a new entity."""

    name = "blank"

    def rows_of_new(self, rows: NewRows, fitted: Matrix, schema: Schema) -> Any:
        """Return zeros."""
        return scipy.sparse.csr_array((len(rows.entities), fitted.shape[1]), dtype=REAL)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema, width: int) -> "Blank":
        """Put it together."""
        return cls()


@dataclass(frozen=True, eq=False)
class Description(Reader):
    """An entity's row in a source or, given some trees, the leaves at which its first columns end."""

    name = "description"

    described: Described
    trees: TreeArrays | None = None

    def carried(self, rows: Any) -> Any:
        """Turn some rows of the source into those of the path."""
        if self.trees is None:
            return rows
        leaves = self.trees.leaves(steps.as_array(rows)[:, : self.trees.n_features]).T
        n_rows, n_trees = leaves.shape
        parts = np.full(leaves.size, 1 / n_trees, REAL), leaves.ravel(), n_trees * np.arange(n_rows + 1, dtype=np.int64)
        return scipy.sparse.csr_array(parts, (n_rows, self.trees.n_nodes))

    def rows_of_new(self, rows: NewRows, fitted: Matrix, schema: Schema) -> Any:
        """Encode their descriptions."""
        return self.carried(self.described.rows_of_new(rows, schema))

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {"described": self.described.to_record(), "trees": self.trees and self.trees.to_record()}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema, width: int) -> "Description":
        """Put it together."""
        described = Described.from_record(record["described"], schema)
        trees = record["trees"] and TreeArrays.from_record(record["trees"])
        n_columns = described.known.shape[1]
        require(trees.n_features <= n_columns and trees.n_nodes == width if trees else n_columns == width, "the paths")
        return cls(described, trees)


@dataclass(frozen=True, eq=False)
class End(PicklesFields):
    """A row for each entity of one axis, which is discounted by a power of its own sum."""

    matrix: Matrix
    reader: Reader
    degree_power: float = 0
    boosts: Array | None = None  # of each entity, in place of that; a new one has none

    @cached_property
    def discounts(self) -> Array:
        """The weight of each entity."""
        if self.boosts is not None:
            return self.boosts
        if not self.degree_power:
            return np.ones(self.matrix.shape[0], REAL)
        return steps.inverse_powers(self.matrix.degrees, self.degree_power)

    def averaged(self) -> "End":
        """Return the end of an average newcomer, whose walks are the mean of all the others'."""
        mean_row = (self.discounts / len(self.discounts)) @ self.matrix.rows
        return End(Matrix.of(mean_row[None]), self.reader)

    def fold_in(self, new_axis: NewAxis, schema: Schema) -> "End":
        """Return the end of an axis that has new entities."""
        rows = self.reader.rows_of_new(new_axis.rows, self.matrix, schema)
        if new_axis.kept is not None:
            parts = [rows[new_axis.new], self.matrix.rows[new_axis.kept]]
            if self.matrix.is_sparse:
                rows = scipy.sparse.vstack(list(map(scipy.sparse.csr_array, parts)))
            else:
                rows = np.vstack(list(map(steps.as_array, parts)))
        boosts = self.boosts
        if boosts is not None:
            boosts = new_axis.join(np.ones(len(new_axis.rows.entities), REAL), boosts)
        return replace(self, matrix=Matrix.of(rows), boosts=boosts)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        reader = self.reader.name, self.reader.to_record()
        return {
            "matrix": self.matrix.to_record(),
            "reader": reader,
            "degree_power": self.degree_power,
            "boosts": self.boosts,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "End":
        """Put it together."""
        matrix = Matrix.from_record(record["matrix"], schema)
        name, of_reader = record["reader"]
        readers: dict[str, type[Reader]] = {kind.name: kind for kind in (Links, Latest, Blank, Description)}
        require(0 <= record["degree_power"] <= 1, "the paths")
        end = cls(
            matrix,
            readers[name].from_record(of_reader, schema, matrix.shape[1]),
            record["degree_power"],
            record["boosts"],
        )
        require(end.discounts.shape == matrix.shape[:1] and np.isfinite(end.discounts).all(), "the paths")
        return end
