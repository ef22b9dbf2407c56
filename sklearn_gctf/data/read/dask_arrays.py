"""Read a chunked Dask array: each chunk is a piece."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._extras import require
from sklearn_gctf._typing import Shape
from sklearn_gctf.data.boxes.local import select
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.data.read import arrays, frames, local, masks
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.errors import InputError, Subject

da = require("dask.array", "dask", "A chunked array")


def read_chunked(name: str, value: Any, mask: Any, weights: Any = None) -> Dataset:
    """Read a Dask array, or a DataArray over one, with its mask and cell weights."""
    is_named = arrays.comes_from(value, "xarray")
    array = value.data if is_named else value
    if not isinstance(array, da.Array):
        raise InputError(
            f'"{name}" is a Dask {type(array).__name__}.',
            in_python="Pass a Dask array, or Table(frame, modes=[...]).",
            dataset=name,
            option="modes",
        )
    if not math.prod(array.shape) > 0:
        raise InputError(
            f'"{name}" has the shape {array.shape}.',
            in_python="If it is unknown, call .compute_chunk_sizes() first.",
            dataset=name,
        )
    arrays.check_shape(Subject.of(name), array.shape)
    array = array.rechunk([tuple(filter(None, sizes)) for sizes in array.chunks])
    edges = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
    spans = [
        [range(*cuts[n : n + 2]) for cuts, n in zip(edges, block, strict=True)]
        for block in np.ndindex(*array.numblocks)
    ]
    mask_parts, of_mask = _by_chunk(Subject.of(name, "The mask of"), mask, value, array, spans, masks.listed_cells)
    weight_parts, of_weights = _by_chunk(
        Subject.of(name, "The cell weights of"), weights, value, array, spans, _listed_weights
    )
    tasks = [
        cluster.task(_read_chunk, cluster.constant(name), *parts, tuple(rows.start for rows in span))
        for *parts, span in zip(array.to_delayed().flat, mask_parts, weight_parts, spans, strict=True)
    ]
    dataset = Dataset.unnamed(name, PartitionedBox.of(tasks, array.shape, array.size))
    dataset = replace(dataset, masked_by_position=tuple(sorted({*of_mask, *of_weights})))
    return frames.with_coordinates(dataset, value) if is_named else dataset


def _by_chunk(
    subject: Subject, given: Any, value: Any, array: Any, spans: list[list[range]], read_sparse: Callable[..., Any]
) -> tuple[list[Any], Shape]:
    """Cut a mask, or cell weights, as an array is cut. Also return the axes along which it goes by position."""
    is_by_label = arrays.comes_from(value, "xarray") and arrays.comes_from(given, "xarray")
    if is_by_label:
        given = given.reindex_like(value).broadcast_like(value).transpose(*value.dims).data
    elif isinstance(given, Table) or frames.is_wide(given):
        raise InputError(
            f"{subject} is a table, but the dataset is a chunked array.",
            in_python="Pass an array or a DataArray.",
            about=subject,
        )
    if given is None or isinstance(given, str):
        return [given] * len(spans), ()
    if arrays.is_sparse(given):
        listed, varying = read_sparse(subject, given, array.shape), tuple(range(array.ndim))
        box = listed.local if isinstance(listed, Dataset) else listed
        cut = [select(box, list(map(np.array, span))) for span in spans]
        parts = [cluster.constant(piece if box is listed else replace(listed, box=piece)) for piece in cut]
    else:
        flags: Any = given.data if arrays.comes_from(given, "xarray") else given
        flags = masks.broadcastable(
            subject, flags if isinstance(flags, da.Array) else da.asarray(np.ma.filled(flags, 0)), array.shape
        )
        varying = tuple(axis for axis, n in enumerate(flags.shape) if n > 1)
        grid = flags.rechunk(
            [chunks if axis in varying else 1 for axis, chunks in enumerate(array.chunks)]
        ).to_delayed()
        parts = [
            grid[tuple(n if axis in varying else 0 for axis, n in enumerate(block))]
            for block in np.ndindex(*array.numblocks)
        ]
    return parts, () if is_by_label else varying


def _listed_weights(subject: Subject, weights: Any, shape: Shape) -> Dataset:
    if weights.shape != shape:
        raise InputError(
            f"{subject} are sparse, so they need the dataset's shape {shape}, not {weights.shape}.", about=subject
        )
    return Dataset.unnamed(str(subject), *arrays.read_stored(subject, weights))


def _read_chunk(name: str, chunk: Any, mask: Any, weights: Any, corner: Shape) -> Piece:
    dataset = local.read_values(name, chunk, mask)
    # So that a message names a cell by its place in the whole array.
    labels = tuple(pd.RangeIndex(start, start + n) for start, n in zip(corner, dataset.shape, strict=True))
    dataset = local.observe(replace(dataset, labels=labels), mask, weights)
    return Piece(dataset.local, corner, weights=dataset.weights)
