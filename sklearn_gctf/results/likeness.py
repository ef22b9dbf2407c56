"""Rows whose cosines say how alike two entities are, and each entity's nearest by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import normalize

from sklearn_gctf._cached import cached_property
from sklearn_gctf._text import unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.symmetry import Undirected
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.read import lookup
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.model.product import Product
from sklearn_gctf.results.ranking.candidates import Candidates
from sklearn_gctf.results.ranking.top import Listing, top_links
from sklearn_gctf.results.rows import ModeRows
from sklearn_gctf.results.scores import ProductScores, Scores
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import View

_ROUNDING = 1e-4  # of the typical length of a row
_ENOUGH_CELLS, _MOST_DOUBT = 10, 0.7  # the second is a share of a row's squared length
_N_WAVES, _FREQUENCY = 32, 30


def directions(rows: Array) -> Array:
    """Say how each row's direction differs from the usual one, at a length of 1. An average row has none: zeros."""
    rows = rows.astype(np.float64)
    is_told = _lengths(rows - rows.mean(axis=0)) > _ROUNDING * _lengths(rows).mean()
    # The length of a row says how popular or how well known its entity is, so that goes first.
    units = normalize(rows) * is_told
    centred = (units - units.sum(axis=0) / max(is_told.sum(), 1)) * units.any(axis=1, keepdims=True)
    return normalize(centred * (_lengths(centred) > _ROUNDING))


def _lengths(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1, keepdims=True)


def rows_without_biases(fitted: Fitted, mode: str) -> Array | None:
    """Return the factor rows of a mode, if it has any. A bias says how popular an entity is, and not what it is."""
    parts = [part.reshape(len(part), -1) for part in ModeRows(fitted, mode).parts() if part.ndim > 1]
    return np.hstack(parts) if parts else None


def embed_factors(fitted: Fitted, mode: str) -> Array:
    """Return the embeddings of a factorizer's mode."""
    of_mode, rows = ModeRows(fitted, mode).checked(), rows_without_biases(fitted, mode)
    n_cells = fitted.schema.layout().count_links().get(mode)
    return with_doubt(directions(of_mode.matrix() if rows is None else rows), n_cells)


def with_doubt(rows: Array, n_cells: Array | None) -> Array:
    """Turn the rows of little-known entities partly towards directions of their own, which lowers their cosines.

    Among thousands of entities with a cell or two, some point any given way by chance, and would fill every list.
    """
    if n_cells is None or not n_cells.any():
        return rows
    enough = min(_ENOUGH_CELLS, n_cells[n_cells > 0].mean())
    doubts = _MOST_DOUBT * (1 - n_cells / enough).clip(0) * rows.any(axis=1)
    doubtful = np.flatnonzero(doubts)
    if not len(doubtful):
        return rows
    # Fast waves of a row give nearly orthogonal directions. Only entities without a cell are not shifted along them,
    # so that those with the same side data stay the same.
    random = np.random.default_rng(0)
    angles = rows[doubtful] @ random.normal(0, _FREQUENCY, (rows.shape[1], _N_WAVES))
    angles += random.uniform(0, 2 * np.pi, angles.shape) * (n_cells[doubtful, None] > 0)
    own = np.zeros((len(rows), 2 * _N_WAVES))
    own[doubtful] = np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(doubts[doubtful, None] / _N_WAVES)
    return np.hstack([rows * np.sqrt(1 - doubts[:, None]), own])


@dataclass(frozen=True, eq=False)
class _Cosines(View):
    """The cosines between the entities of a mode, as a graph to rank."""

    rows: Array

    @cached_property
    def scores(self) -> Scores:
        """The inner products of the rows, less their rounding errors past 1."""
        product = Product.of(("a", "b"), [("a", "r"), ("b", "r")], [self.rows.shape] * 2)
        return ProductScores(ProductSum.of(product, [self.rows] * 2), lambda cosines: cosines.clip(-1, 1))

    def averaged(self, axes: Sequence[int]) -> "_Cosines":
        """No unseen id is let in."""
        raise NotImplementedError


def nearest(rows: Array, mode: str, entities: Entities, labels: Any, k: int, n_threads: int) -> pd.DataFrame:
    """List the nearest others of some entities, or of all, by rows of length 1."""
    axes = mode, unused_name("similar", [mode])
    where = {}
    if labels is not None:
        subject, where[mode] = lookup.read_choice(mode, labels)
        entities.find(subject, where[mode], "`labels_` lists the known ones, and `partial_fit` adds others.")
    layout = Layout(mode, axes, (mode, mode), tuple((axis,) for axis in axes), (entities,) * 2, None, Undirected())
    candidates = Candidates(_Cosines(layout, rows), where)
    candidates.check_effort(candidates.shape, "Ask for some with `labels`.", "labels")
    return top_links(candidates, Listing(k, 0, exclude_known=False, exclude_self=True), n_threads)
