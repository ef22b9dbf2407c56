"""Bring the encoded rows of `Attributes` and a `Similarity` up to date. Their encoding stays that of the fit."""

import warnings
from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data import encoding
from sklearn_gctf.data.boxes.sparse_factor import as_matrix
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import Encoder, SimilarityEncoder
from sklearn_gctf.data.encoding.similarity import Similarities
from sklearn_gctf.data.known import Known, described_rows, known_factor, mean_slice
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.errors import InputWarning

_ROUNDING = 1e-5  # of an entry, in rows whose length is about 1


def encode_again(dataset: Dataset, encoder: Encoder) -> Dataset | None:
    """Encode the entities that a description has a whole row for. Return None if there is none."""
    given = dataset.description
    if isinstance(encoder, SimilarityEncoder) and isinstance(given, Similarities) and given.lists_pairs:
        newcomers = _newcomers_in_pairs(dataset.name, given, encoder)
        if not len(newcomers):
            return None
        given = given.take(newcomers)
        return encoding.encode(replace(dataset, description=given, labels=(given.labels,)), encoder)
    return encoding.encode(dataset, encoder, are_new=True)


def _newcomers_in_pairs(name: str, pairs: Similarities, encoder: SimilarityEncoder) -> Array:
    """Find the entities that came after the fit, and are paired with one of its own. Others' rows would be partial."""
    assert pairs.rows is not None
    is_fitted = positions_in(encoder.labels, pairs.rows) >= 0
    first, second = pairs.matrix.nonzero()
    if (is_fitted[first] & is_fitted[second] & (first != second)).any():
        warning = InputWarning(
            f'"{name}" lists pairs of entities that the fit had. They keep the similarities that they had then.',
            "To change some, pass their whole rows as a wide frame; otherwise leave those pairs out.",
            dataset=name,
        )
        warnings.warn(warning, stacklevel=6)
    ends = np.append(first[is_fitted[second]], second[is_fitted[first]])
    return np.unique(ends[~is_fitted[ends]])


def add_described(held: Known, n_entities: int, encoded: Dataset | None, places: Array | None) -> tuple[Known, int]:
    """Return a row for each entity, and the number of rows that some `encoded` ones, at these places, have changed."""
    entities = np.arange(n_entities, dtype=np.int64)
    in_fit = np.where(entities < held.shape[0], entities, -1)
    held = held.astype(np.float64)
    rows = before = described_rows(None, held, in_fit, mean_slice)
    if encoded is None or places is None:
        return rows, 0
    box = encoded.local.move([places, None], (n_entities, encoded.shape[1]))
    rows = described_rows(replace(encoded, box=box), held, in_fit, mean_slice)
    differences = abs(as_matrix(rows)[places] - as_matrix(before)[places])
    n_changed = np.count_nonzero(np.ravel((differences > _ROUNDING).sum(axis=1)))
    # Dense or sparse, as a fit would hold rows of this size.
    return known_factor(Dataset.unnamed(encoded.name, encoding.as_box(as_matrix(rows)))), int(n_changed)
