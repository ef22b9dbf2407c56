"""What boosted trees know of a cell: the rows of its entities, the means of its fibres, and the side terms."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.utils.extmath import randomized_svd

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.new_entities.placement import Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.boxes.arrays import Observed, put
from sklearn_gctf.signals.described import Described, side_sources, term_slices


class Key(NamedTuple):
    """What a table holds: a source or a term, by name; or else the target's means, or its profiles along an axis."""

    name: str | None
    axes: tuple[int, ...]  # of the target
    along: int | None = None

    def mirrored(self, order: Sequence[int]) -> "Key":
        """Return the key of the same table, with the axes of the target in another order."""
        along = None if self.along is None else int(order[self.along])
        return Key(self.name, tuple(sorted(int(order[axis]) for axis in self.axes)), along)


Tables: TypeAlias = dict[Key, Array]
"""Each has those axes, in that order, and then its columns. They are centred, so that 0 means that little is known."""

_N_COMPONENTS = 8
_PRIOR_CELLS = 1.0  # of the average value, that each mean starts with


@dataclass(frozen=True, eq=False)
class Features:
    """The rules by which the tables are made, for fitted and for new entities alike."""

    schema: Schema
    centre: float
    unit: float
    described: tuple[tuple[Described, Array], ...]  # each with the principal axes of its rows
    terms: tuple[Term, ...]
    profile_axes: Mapping[tuple[int, int], Array]  # of an axis's mean values along another

    @classmethod
    def learn(cls, problem: Problem, observed: Observed) -> "Features":
        """Find the principal axes."""
        schema, centre = problem.schema, observed.mean
        unit = float(np.sqrt(Observed((observed.values - centre) ** 2, observed.weights).mean)) or 1.0
        sources = [source for mode in dict.fromkeys(schema.target_modes) for source in side_sources(problem, mode)]
        described = [Described.of(source, problem) for source in sources]
        terms = tuple(term for term in problem.roles.terms if term.dataset != schema.target)
        profile_axes: dict[tuple[int, int], Array] = {}
        for first, second in itertools.permutations(range(problem.target.ndim), 2):
            # The two ends of an undirected link get the same axes, so that its mirror image gets the same features.
            images = [(order[first], order[second]) for order in schema.undirected.orders(problem.target.ndim)]
            earlier = [profile_axes[image] for image in images if image in profile_axes]
            means = _means((observed.values - centre) / unit, observed.weights, (first, second))
            profile_axes[first, second] = earlier[0] if earlier else _principal_axes(means)
        return cls(
            schema, centre, unit, tuple((one, _principal_axes(one.rows)) for one in described), terms, profile_axes
        )

    def of_sides(self, problem: Problem) -> Tables:
        """Make the tables of the side data."""
        tables = {
            Key(term.name, term.axes): _as_table(term.of(problem.sides[term.dataset].local)) for term in self.terms
        }
        for axis, mode in enumerate(self.schema.target_modes):
            for described, axes in self.described:
                if described.source.mode == mode:
                    tables[Key(described.source.name, (axis,))] = described.rows @ axes
        return tables

    def of_cells(self, observed: Observed, sides: Tables, wanted_axis: int | None = None) -> Tables:
        """Make the tables of some cells of the target: all, or those that have one axis."""
        values, ndim = (observed.values - self.centre) / self.unit, observed.values.ndim
        # Where a side table has a cell, the target may be quite different, so those cells get means of their own.
        weightings = [observed.weights]
        for term in (term for term in self.terms if term.knots is None):
            flags = sides[Key(term.name, term.axes)][..., 0]
            weightings.append(observed.weights * _on_box(flags, term.axes, ndim))
        tables = {}
        for axes in (axes for n in range(1, min(ndim, 3)) for axes in itertools.combinations(range(ndim), n)):
            if wanted_axis is None or wanted_axis in axes:
                tables[Key(None, axes)] = np.stack([_means(values, weights, axes) for weights in weightings], axis=-1)
        for (first, second), principal in self.profile_axes.items():
            if wanted_axis in (None, first):
                tables[Key(None, (first,), second)] = _means(values, observed.weights, (first, second)) @ principal
        return tables

    def fold_in(self, fitted: Tables, placement: Placement) -> Tables:
        """Return the tables for the entities of a placement."""
        schema, shape = self.schema, placement.layout.shape
        of_fitted = {axis: new.places_of_fitted(schema.layout().shape[axis]) for axis, new in placement.axes.items()}
        tables = {}
        for key, table in fitted.items():
            tables[key] = np.zeros((*(shape[axis] for axis in key.axes), table.shape[-1]))
            put(tables[key], table, _in_table(of_fitted, key))
        for axis, new_axis in placement.axes.items():
            sides = self._sides_of_new(fitted, placement, axis)
            of_new = sides | self.of_cells(Observed.of_new(new_axis.rows, axis, schema), fitted | sides, axis)
            for key, table in of_new.items():
                put(tables[key], table, _in_table(of_fitted | {axis: new_axis.places_of_new()}, key))
        for term in self.terms:
            if term.dataset in placement.on_several:  # which has the cells that join new entities to one another
                labels = [placement.layout.entities[axis].labels for axis in term.axes]
                given = relabel(placement.on_several[term.dataset], labels, [np.ones(len(one), bool) for one in labels])
                cells, values = term.of(given.local).links()
                tables[Key(term.name, term.axes)][(*cells, 0)] = values
        return tables

    def _sides_of_new(self, fitted: Tables, placement: Placement, axis: int) -> Tables:
        rows, tables = placement.axes[axis].rows, {}
        for described, axes in self.described:
            if described.source.mode == rows.mode:
                tables[Key(described.source.name, (axis,))] = described.rows_of_new(rows, self.schema) @ axes
        places = rows.entities.places_in(self.schema.entities[rows.mode])
        for term in (term for term in self.terms if axis in term.axes):
            of_fitted = SparseFactor.of(fitted[Key(term.name, term.axes)][..., 0])
            tables[Key(term.name, term.axes)] = _as_table(
                term_slices(term, rows, term.axes.index(axis), of_fitted, places)
            )
        return tables

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        return {
            "centre": self.centre,
            "unit": self.unit,
            "described": [(described.to_record(), axes) for described, axes in self.described],
            "terms": [vars(term) for term in self.terms],
            "profile_axes": self.profile_axes,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Features":
        """Put it together."""
        described = tuple((Described.from_record(one, schema), axes) for one, axes in record["described"])
        terms = tuple(Term(**plain) for plain in record["terms"])
        features = cls(schema, record["centre"], record["unit"], described, terms, record["profile_axes"])
        require(np.isfinite(features.centre) and 0 < features.unit < np.inf, "the features")
        require(all(one.known.shape[1] == len(axes) for one, axes in described), "the features")
        return features


def _as_table(box: Any) -> Array:
    return box.to_dense().values[..., None]


def _in_table(places: Mapping[int, Array], key: Key) -> dict[int, Array]:
    return {position: places[axis] for position, axis in enumerate(key.axes) if axis in places}


def _on_box(array: Array, axes: Sequence[int], ndim: int) -> Array:
    """View an array on some axes of the target so that it broadcasts to the box."""
    return np.expand_dims(array.transpose(np.argsort(axes)), [axis for axis in range(ndim) if axis not in axes])


def _means(values: Array, weights: Array, axes: tuple[int, ...]) -> Array:
    """Average over all but some axes, which come in the order given."""
    others = tuple(axis for axis in range(values.ndim) if axis not in axes)
    means = np.sum(values * weights, axis=others) / (weights.sum(axis=others) + _PRIOR_CELLS)
    return means.transpose(np.argsort(np.argsort(axes)))


def _principal_axes(rows: Any) -> Array:
    """Return the leading right singular vectors as columns. A few columns stay as they are, which suits trees."""
    if rows.shape[1] <= _N_COMPONENTS:
        return np.eye(rows.shape[1])
    return randomized_svd(rows, min(_N_COMPONENTS, rows.shape[0]), random_state=0)[2].T.astype(np.float64)


def columns_at(tables: Tables, cells: Sequence[Array], order: Sequence[int]) -> Array:
    """Return a row of features for each cell or, under another order of undirected axes, for its mirror image."""
    columns = []
    for plain in tables:
        key = plain.mirrored(order) if plain.mirrored(order) in tables else plain
        columns.append(tables[key][tuple(cells[axis] for axis in key.axes)])
    return np.hstack(columns, dtype=np.float32)


def check_tables(tables: Tables, shape: Shape) -> None:
    """Refuse tables from a file that do not fit the target."""
    for (_, axes, _), table in tables.items():
        require(table.shape[:-1] == tuple(shape[axis] for axis in axes) and np.isfinite(table).all(), "the features")
