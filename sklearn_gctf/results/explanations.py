"""Split scores into parts that a user can read."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._text import unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.engines.predict import contract_at, predict_cells
from sklearn_gctf.model import Use
from sklearn_gctf.model.expression import Summand, index_sizes
from sklearn_gctf.model.operands import multiply
from sklearn_gctf.results.parts import Part, table_of_parts, with_shares
from sklearn_gctf.results.ranking.candidates import check_k
from sklearn_gctf.results.rows import ModeRows
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import EquationView

_Names = Callable[[Use, str, Array], list[Any]]
"""Names some positions on one index of a known factor."""


def top_entities(fitted: Fitted, mode: str | int | None, k: int) -> pd.DataFrame:
    """List the entities that load most on each column of a mode's rows."""
    check_k(k)
    of_mode = ModeRows(fitted, mode).checked()
    name, rows = of_mode.mode, of_mode.matrix()
    best = np.argsort(-rows.T, axis=1, kind="stable")[:, :k]
    components, entities = np.arange(len(best), dtype=np.int64).repeat(best.shape[1]), best.ravel()
    return pd.DataFrame(
        {
            unused_name("component", [name]): components,
            name: fitted.schema.entities[name].labels.take(entities),
            unused_name("loading", [name]): rows[entities, components],
        }
    )


def explain(fitted: Fitted, view: EquationView, link: Any) -> pd.DataFrame:
    """Split one link's score: a product by component, and a sum by term and attribute."""
    cell = view.layout.locate_link(link)
    if _goes_by_component(fitted, view):
        return _by_component(view, predict_cells(view.product, view.factors, cell, view.product.latent))
    return table_of_parts(equation_parts(fitted, view, cell, partial(_column_names, fitted)))


def equation_parts(fitted: Fitted, view: EquationView, cell: Array, names: _Names) -> Iterator[Part]:
    """Yield each part of a sum. Its datasets are its known factors."""
    at = dict(zip(view.equation.axes, cell[:, 0], strict=True))
    for sign, uses, factors in _terms(view):
        known = tuple(dict.fromkeys(use.factor for use in uses if use.factor in fitted.known))
        term, axes = str(Summand(uses)), tuple(axis for axis in at if any(axis in use.indices for use in uses))
        for attributes, score in _by_attribute(fitted, uses, factors, at, names):
            yield Part(term, axes, known, attributes, sign * score)


def component_shares(fitted: Fitted, view: EquationView) -> pd.DataFrame:
    """Split the sum of all scores by component, and for a sum by term too."""
    if _goes_by_component(fitted, view):
        return _by_component(view, contract_at(view.product, view.factors, keep=view.product.latent))
    frames = []
    for sign, uses, factors in _terms(view):
        sizes = index_sizes(uses, (factor.shape for factor in factors))
        of_known = {index for use in uses if use.factor in fitted.known for index in use.indices}
        latent = {i: n for i, n in sizes.items() if i not in view.equation.axes and i not in of_known}
        _check_size(list(latent.values()))
        # A term that lacks an axis is counted once for each of its entities.
        n_copies = math.prod(
            n for axis, n in zip(view.equation.axes, view.layout.shape, strict=True) if axis not in sizes
        )
        parts = multiply([(use.indices, factor) for use, factor in zip(uses, factors, strict=True)], list(latent))
        frames.append(
            pd.DataFrame(
                {
                    "term": str(Summand(uses)),
                    "component": range(parts.size),
                    "score": parts.ravel() * float(sign * n_copies),
                }
            )
        )
    return with_shares(pd.concat(frames), "score")


def _goes_by_component(fitted: Fitted, view: EquationView) -> bool:
    if not view.equation.is_product or not fitted.schema.encoders.keys().isdisjoint(view.equation.factors):
        return False
    _check_size(view.product.shape_of(view.product.latent))
    return True


def _check_size(sizes: Sequence[int]) -> None:
    limits.check_memory(
        math.prod(sizes) * 8 * (4 + len(sizes)), "A row for each component", in_python="Use `factors_`."
    )


def _by_component(view: EquationView, parts: Array) -> pd.DataFrame:
    latent, scores = view.equation.latent, parts.ravel()
    grid = np.indices(view.product.shape_of(view.product.latent), dtype=np.int64).reshape(len(latent), len(scores))
    name = unused_name("score", latent)
    return with_shares(pd.DataFrame({**dict(zip(latent, grid, strict=True)), name: scores}), name)


def _terms(view: EquationView) -> Iterator[tuple[int, tuple[Use, ...], list[Any]]]:
    for (sign, positions), uses in zip(view.equation.right.expanded, view.equation.right.products, strict=True):
        yield sign, uses, [view.factors[n] for n in positions]


def _by_attribute(
    fitted: Fitted, uses: Sequence[Use], factors: Sequence[Any], at: Mapping[str, int], column_names: _Names
) -> Iterator[tuple[tuple[Any, ...], float]]:
    """Split one product at one cell by the columns of the known factors that describe its entities."""
    # Narrow each factor to the cell's entities, and note which known columns are not zero for them.
    inputs = []
    present: dict[str, Array] = {}
    names: dict[str, list[Any]] = {}
    for use, factor in zip(uses, factors, strict=True):
        for axis, index in enumerate(use.indices):
            if index in at:
                factor = factor.take(np.array([at[index]]), axis)
        if use.factor in fitted.known and not at.keys().isdisjoint(use.indices):
            for index, row in zip(use.indices, SparseFactor.of(factor).cells, strict=True):
                if index not in at and index not in present:
                    present[index] = np.unique(row).astype(np.intp)
                    names[index] = column_names(use, index, present[index])
        inputs.append((use.indices, factor))
    if any(not len(columns) for columns in present.values()):
        return

    for index, columns in present.items():
        inputs = [
            (indices, factor.take(columns, indices.index(index)) if index in indices else factor)
            for indices, factor in inputs
        ]
    # Columns without a name are summed at once. Keeping them apart would multiply the work by their number.
    names = {index: of_index for index, of_index in names.items() if any(name is not None for name in of_index)}
    shape = tuple(map(len, names.values()))
    _check_size(shape)
    parts = np.broadcast_to(multiply(inputs, list(names)), shape)
    for axis, of_axis in enumerate(names.values()):
        parts = _add_up_by_name(parts, axis, of_axis)
    combinations = itertools.product(*map(dict.fromkeys, names.values()))
    for combination, score in zip(combinations, parts.ravel().tolist(), strict=True):
        yield tuple(name for name in combination if name is not None), score


def _add_up_by_name(parts: Array, axis: int, names: list[Any]) -> Array:
    """Merge the slices of an axis that have one name, in the order in which the names first appear."""
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    slices = np.moveaxis(parts, axis, 0)
    merged = np.zeros((len(places), *slices.shape[1:]))
    np.add.at(merged, [places[name] for name in names], slices)
    return np.moveaxis(merged, 0, axis)


def _column_names(fitted: Fitted, use: Use, index: str, positions: Array) -> list[Any]:
    if use.factor in fitted.schema.encoders:
        names = fitted.schema.encoders[use.factor].attribute_names
        return [names[n] for n in positions]
    mode = fitted.model.modes[use.factor][use.indices.index(index)]
    return fitted.schema.entities[mode].labels.take(positions).tolist()
