"""The rows that describe the entities of a mode: what `transform` returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.errors import InputError
from sklearn_gctf.model import Use
from sklearn_gctf.model.expression import Sum, index_sizes
from sklearn_gctf.model.operands import Block
from sklearn_gctf.model.rows import RowParts, row_parts
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import EquationView


def rows_of(factors: Mapping[str, Any], factor: str, dataset: str) -> Any:
    """Return a factor that a dataset needs for new entities. Only a known one can be lacking."""
    if factor not in factors:
        raise InputError(
            f'"{dataset}" needs the known factor "{factor}" for the new entities.',
            in_python="Add its rows to `X`.",
            dataset=factor,
        )
    return factors[factor]


class ModeRows:
    """The parts of a mode's rows. Under a product they are its factors; a sum builds them, and adds a bias."""

    def __init__(self, fitted: Fitted, name: str | int | None) -> None:
        self._fitted = fitted
        self.mode, axes = fitted.folded_axes(name)
        # The rows are as the target builds them or, if it lacks the mode, as the first equation that has it does.
        with_mode = [dataset for dataset in (fitted.schema.target, *fitted.model.datasets) if dataset in axes]
        self._dataset = with_mode[0] if with_mode else fitted.schema.target
        axis, equation = axes.get(self._dataset), fitted.model.equation(self._dataset)
        self._index = None if axis is None else equation.axes[axis]
        is_plain = equation.is_product and fitted.schema.encoders.keys().isdisjoint(equation.factors)
        self._built: RowParts | None = None if axis is None or is_plain else row_parts(equation, axis, fitted.known)
        self._row_axes = {} if self._built else fitted.row_factors(self.mode)

    def checked(self) -> "ModeRows":
        """Refuse a mode that only known factors have."""
        if not (self._built.parts if self._built else self._row_axes):
            raise InputError(
                f'No fitted factor has the mode "{self.mode}", so its entities have no rows.',
                in_python="Name another with `mode=`; `predict_links` and `top_links` score new entities of this one "
                "from their known factors.",
                option="mode",
            )
        return self

    @property
    def is_built(self) -> bool:
        """Whether the parts are built by a sum."""
        return self._built is not None

    def parts(self, new: Factors | None = None) -> list[Array]:
        """Return the parts, entities first: of the fitted ones, or of new ones, given their factors."""
        on_mode = new or {**self._fitted.known, **self._fitted.factors}
        if self._built is None:
            return [np.moveaxis(on_mode[name], axis, 0) for name, axis in self._row_axes.items()]
        return [
            _value(content, self._arrays_of(content.uses, on_mode), stand_in)
            for stand_in, content in self._built.parts.items()
        ]

    def _arrays_of(self, uses: Sequence[Use], on_mode: Factors) -> list[Any]:
        """Return the factor at each use: from `on_mode` if it has the mode's entities, or else as it was fitted."""
        fitted = {**self._fitted.known, **self._fitted.factors}
        return [
            rows_of(on_mode, use.factor, self._dataset) if self._index in use.indices else fitted[use.factor]
            for use in uses
        ]

    def matrix(self, new: Factors | None = None) -> Array:
        """Return the parts side by side."""
        return np.hstack([part.reshape(len(part), -1) for part in self.parts(new)])

    def view(self, rows: Array) -> EquationView:
        """Return the target's scores for some rows of its first axis."""
        # Cut the rows back into the parts that `matrix` put side by side.
        parts, start = [], 0
        for shape in (part.shape[1:] for part in self.parts()):
            parts.append(rows[:, start : start + math.prod(shape)].reshape(-1, *shape))
            start += math.prod(shape)

        view = self._fitted.view()
        if self._built is None:
            equation = view.equation
            given = {
                name: np.moveaxis(part, 0, axis)
                for (name, axis), part in zip(self._row_axes.items(), parts, strict=True)
            }
        else:
            equation = self._built.equation
            given = {use.factor: part for use, part in zip(self._built.parts, parts, strict=True)}
        factors = tuple(factor.astype(rows.dtype, copy=False) for factor in self._arrays_of(equation.uses, given))
        entities = Entities(pd.RangeIndex(len(rows))), *view.layout.entities[1:]
        return replace(view, equation=equation, factors=factors, layout=replace(view.layout, entities=entities))


def _value(content: Sum, arrays: list[Any], stand_in: Use) -> Array:
    sizes = index_sizes(content.uses, (array.shape for array in arrays))
    by_use: Mapping[str, Any] = {str(n): array for n, array in enumerate(arrays)}
    shape = tuple(sizes[index] for index in stand_in.indices)
    return np.broadcast_to(Block(content.renamed(iter(by_use)), stand_in.indices, shape).value(by_use), shape)


def cell_parts(fitted: Fitted) -> list[tuple[int, Array]]:
    """List the fitted parts of the target that have one axis, entities first, each with that axis."""
    view, parts = fitted.view(), []
    for axis, index in enumerate(view.equation.axes):
        if (rows := ModeRows(fitted, axis)).is_built:
            parts += [(axis, part) for part in rows.parts()]
            continue
        for n, (name, factor_axis) in view.equation.on_axis(axis).items():
            if name in fitted.factors and set(view.equation.uses[n].indices) & set(view.equation.axes) == {index}:
                parts.append((axis, np.moveaxis(view.factors[n], factor_axis, 0)))
    return parts


def cell_features(fitted: Fitted, cells: Array) -> Array:
    """Describe cells by their entities' rows. Position -1 is the average entity."""
    blocks = []
    for axis, part in cell_parts(fitted):
        rows = part.reshape(len(part), -1)
        if cells[axis].min(initial=0) < 0:
            rows = np.vstack([rows, rows.mean(axis=0)])
        blocks.append(rows[cells[axis]])
    return np.hstack(blocks)
