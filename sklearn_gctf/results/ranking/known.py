"""The links that are known already, which a ranking leaves out."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.data.read import lookup
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.errors import InputError, InputWarning


def known_cells(layout: Layout, axes: list[int], known: Any, of_fit: bool, wanted: Mapping[int, Array]) -> Array:
    """List, over some axes, the links in the user's tables and those that the model saw; -1 is a label never seen.

    Of the model's, those that lack the `wanted` entities of an axis may be left out.
    """
    tables = known
    if not isinstance(known, list | tuple):
        tables = [] if known is None else [known]
    lists = [np.empty((len(axes), 0), np.int32)]
    if of_fit:
        _check_held(layout, bool(tables))
        lists += [cells[axes] for cells in _seen(layout, wanted)]
    for table in tables:
        is_symmetric = isinstance(table, Table) and table.symmetric
        undirected = Undirected.declared(layout.modes, is_symmetric) or layout.undirected
        if isinstance(table, Samples) and not table.whole_target.lists_answers:
            table = table[table.y != 0]
        lists += _from_both_ends(layout, axes, table, undirected)
    return np.concatenate(lists, axis=1)


def _check_held(layout: Layout, has_tables: bool) -> None:
    """Refuse to leave out links that the model does not hold, or warn if only some lists may need them."""
    fitted = layout.origin or layout
    if fitted.links is not None or has_tables:
        return
    name = layout.dataset
    cause = f'The links of "{name}" are distributed, so the model does not hold them.'
    advice = "Pass those to leave out as `known=frame`, or to `top_links` pass exclude_known=False."
    if fitted is layout:
        raise InputError(cause, in_python=advice, dataset=name, option="known")
    _, places = _fitted_places(layout, fitted)
    if places.max() >= 0:
        cause = f"The lists of fitted entities in `X` may hold their earlier links. {cause}"
        warnings.warn(InputWarning(cause, in_python=advice, dataset=name, option="known"), stacklevel=2)


def _seen(layout: Layout, wanted: Mapping[int, Array]) -> list[Array]:
    """List the links of the fit. Entities that were folded in have their own, and those they had in the fit."""
    if layout.links is None:
        return []
    if layout.origin is None:
        orders = layout.undirected.orders(len(layout.modes))
        return [layout.link_index.of({order[axis]: rows for axis, rows in wanted.items()})[order] for order in orders]
    cells, (axis, places) = listed_links(layout.links, layout.shape), _fitted_places(layout, layout.origin)
    if places.max() < 0:
        return [cells]
    lists, folded = [cells], pd.DataFrame({"fitted": places, "new": np.arange(len(places))})
    for earlier in _seen(layout.origin, {axis: np.unique(places[places >= 0])}):
        matches = folded.merge(pd.DataFrame({"fitted": earlier[axis], "link": np.arange(earlier.shape[1])}))
        lists.append(earlier[:, matches["link"].to_numpy()])
        lists[-1][axis] = matches["new"]
    return lists


def _fitted_places(layout: Layout, origin: Layout) -> tuple[int, Array]:
    """Return the folded axis, and where each of its entities was in the fit, or -1."""
    axis = next(n for n, entities in enumerate(layout.entities) if entities is not origin.entities[n])
    return axis, layout.entities[axis].places_in(origin.entities[axis])


def _from_both_ends(layout: Layout, axes: list[int], table: Any, undirected: Undirected) -> list[Array]:
    """List a table's links over some axes, and their mirror images where the relation is undirected."""
    pairs = [pair for pair in undirected if set(pair) <= set(axes)]
    if layout.origin is None or not lookup.is_labelled(table):
        with_one_list = tuple(pair for pair in pairs if layout.entities[pair[0]] is layout.entities[pair[1]])
        return Undirected(with_one_list).on_axes(axes).images(layout.locate(table, "average", axes))
    lists = []
    # The two ends have other entities now, so each order of the columns needs a search of its own.
    for order in Undirected(tuple(pairs)).orders(len(layout.modes)):
        swapped = replace(layout, entities=tuple(layout.entities[axis] for axis in order))
        lists.append(swapped.locate(table, "average", axes)[np.argsort(order[axes])])
    return lists
