"""The links that are known already, which a ranking leaves out."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.data.read import lookup
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.read.table import Table, is_distributed
from sklearn_gctf.errors import InputError, InputWarning


def tables_of(known: Any) -> list[Any]:
    """Read the option `known`: nothing, one table or several."""
    if isinstance(known, list | tuple):
        return list(known)
    return [] if known is None else [known]


def links_of_model(layout: Layout, wanted: Mapping[int, Array], has_tables: bool) -> list[Array]:
    """List the links that the model saw. Those that lack the `wanted` entities of an axis may be left out."""
    if all(map(len, wanted.values())):  # or else only unseen ids are asked about, which have none
        _check_held(layout, has_tables)
    return _seen(layout, wanted)


def links_in_table(layout: Layout, axes: list[int], table: Any, wanted: Mapping[int, Array]) -> Array:
    """List the links of a user's table likewise, over some axes; -1 is a label never seen."""
    is_symmetric = isinstance(table, Table) and table.symmetric
    undirected = Undirected.declared(layout.modes, is_symmetric) or layout.undirected
    if isinstance(table, Samples) and not table.whole_target.lists_answers:
        table = table[table.y != 0]
    if not (is_distributed(table) and lookup.is_labelled(table)):
        return np.hstack(_from_both_ends(layout, axes, table, undirected))
    with delaying_forks():
        from sklearn_gctf.results.ranking.on_cluster import cells_of_partitions

    light = replace(layout, links=None, origin=layout.origin and layout.origin.without_links())
    find = functools.partial(_wanted_links, light, axes, undirected, wanted)
    return cells_of_partitions(table, layout.locator.id_columns(table, axes), find)


def _wanted_links(
    layout: Layout, axes: list[int], undirected: Undirected, wanted: Mapping[int, Array], table: Any
) -> Array:
    cells = np.hstack(_from_both_ends(layout, axes, table, undirected))
    for axis, entities in wanted.items():
        cells = cells[:, np.isin(cells[axes.index(axis)], entities)]
    return cells.astype(keys.INDEX)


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
    lists, folded = [cells], pd.DataFrame({"fitted": places, "new": np.arange(len(places), dtype=np.int64)})
    for earlier in _seen(layout.origin, {axis: np.unique(places[places >= 0])}):
        matches = folded.merge(
            pd.DataFrame({"fitted": earlier[axis], "link": np.arange(earlier.shape[1], dtype=np.int64)})
        )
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
