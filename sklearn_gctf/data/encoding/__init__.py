"""Turn descriptions of entities into known factors, by rules that are learnt in a fit and kept for new entities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import DenseBox, LocalBox, SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.attributes import AttributeEncoder
from sklearn_gctf.data.encoding.similarity import Similarities, SimilarityEncoder
from sklearn_gctf.data.labels.ids import can_be_aligned, positions_in, sorted_union
from sklearn_gctf.errors import InputError, Subject

__all__ = ["AttributeEncoder", "Encoder", "SimilarityEncoder", "as_box", "encode", "learn", "with_cells"]

Encoder: TypeAlias = AttributeEncoder | SimilarityEncoder


def with_cells(description: Dataset, target: Dataset, modes: Sequence[str | None]) -> Array | None:
    """Flag the described entities that the target, on these modes, has cells of; None if that is hardly any."""
    described, flags = description.labels[0], np.zeros(description.shape[0], bool)
    for mode, labels, touched in zip(modes, target.labels, target.box.summary.touched, strict=True):
        if mode == description.modes[0] and described is not None and labels is not None:
            flags |= described.isin(labels[touched])
        elif mode == description.modes[0] and len(touched) == len(flags):
            flags |= touched
    return flags if flags.sum() > 2 else None


def _kind(dataset: Dataset) -> type[Encoder]:
    return SimilarityEncoder if isinstance(dataset.description, Similarities) else AttributeEncoder


def learn(dataset: Dataset, eligible: Array | None = None) -> Encoder:
    """Learn the encoding of a description. Only entities that are flagged `eligible` become landmarks."""
    subject, description = Subject.of(dataset.name), dataset.description
    if isinstance(description, Similarities):
        return SimilarityEncoder.learn(subject, description, eligible)  # it goes through its entities by label
    if (order := _order_by_label(dataset.labels[0])) is not None:
        description = description.take(order)
        eligible = None if eligible is None else eligible[order]
    return AttributeEncoder.learn(subject, description, eligible)


def _order_by_label(labels: pd.Index | None) -> Array | None:
    """Return the rows in the order of their labels, or None if they are in it or have none.

    Descriptions are learnt and encoded in that order. So the order of a user's rows changes nothing, not even a
    rounding, which many sweeps would blow up.
    """
    if labels is None or not can_be_aligned(labels):
        return None
    ranks = positions_in(sorted_union([labels]), labels)
    order = np.argsort(ranks, kind="stable")
    return None if (np.diff(order) > 0).all() else order


def encode(dataset: Dataset, encoder: Encoder, are_new: bool = False) -> Dataset:
    """Return a description as a matrix with a row for each entity. If they `are_new`, it may name fitted ones too."""
    if dataset.description is None or not isinstance(encoder, _kind(dataset)):
        kind = "a Similarity" if isinstance(encoder, SimilarityEncoder) else "Attributes"
        raise InputError(f'"{dataset.name}" was fitted as {kind}.', "Pass it in that form again.", dataset=dataset.name)
    description, labels = dataset.description, dataset.labels[0]
    if isinstance(encoder, SimilarityEncoder) and are_new:
        description = encoder.of_new_entities(description)
        labels = description.labels
    subject = Subject.of(dataset.name)
    if (order := _order_by_label(labels)) is None:
        box = as_box(encoder.encode(subject, description))
    else:
        box = as_box(encoder.encode(subject, description.take(order))[np.argsort(order)])
    axes, modes = (*dataset.axes, None), (*dataset.modes, None)
    return replace(dataset, box=box, axes=axes, modes=modes, labels=(labels, None), is_derived=True)


def as_box(matrix: Any) -> LocalBox:
    """Wrap an array or a sparse array of encoded rows."""
    if not scipy.sparse.issparse(matrix):
        return DenseBox(np.ascontiguousarray(matrix))
    listed = matrix.tocoo(copy=True)
    listed.eliminate_zeros()
    return SparseBox.of(matrix.shape, *keys.in_order(matrix.shape, np.array(listed.coords, keys.INDEX), listed.data))
