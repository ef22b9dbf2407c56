"""Read a chunked Dask array: each chunk is a piece."""

import itertools
import math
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

da = require("dask.array", "dask", "A chunked array")


def read_chunked(name: str, value: Any, mask: Any) -> Dataset:
    """Read a Dask array, or a DataArray over one, with its mask."""
    what, is_named = f'The mask of "{name}"', arrays.comes_from(value, "xarray")
    array = value.data if is_named else value
    if not isinstance(array, da.Array):
        raise ValueError(f'"{name}" is a Dask {type(array).__name__}. Pass a Dask array, or Table(frame, modes=[...]).')
    if not math.prod(array.shape) > 0:
        raise ValueError(f'"{name}" has the shape {array.shape}. If it is unknown, call .compute_chunk_sizes() first.')
    arrays.check_shape(f'"{name}"', array.shape)
    is_by_label = is_named and arrays.comes_from(mask, "xarray")
    if is_by_label:
        mask = mask.reindex_like(value).broadcast_like(value).transpose(*value.dims).data
    elif isinstance(mask, Table) or frames.is_wide(mask):
        raise ValueError(f"{what} is a table, but the dataset is a chunked array. Pass an array or a DataArray.")

    array = array.rechunk([tuple(filter(None, sizes)) for sizes in array.chunks])
    blocks = list(np.ndindex(*array.numblocks))
    edges = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
    spans = [[range(*cuts[n : n + 2]) for cuts, n in zip(edges, block, strict=True)] for block in blocks]
    varying: Shape = ()
    if mask is None or isinstance(mask, str):
        parts = [mask] * len(blocks)
    elif arrays.is_sparse(mask):
        listed, varying = masks.listed_cells(what, mask, array.shape), tuple(range(array.ndim))
        parts = [cluster.constant(select(listed, list(map(np.array, span)))) for span in spans]
    else:
        flags: Any = mask.data if arrays.comes_from(mask, "xarray") else mask
        flags = masks.broadcastable(
            what, flags if isinstance(flags, da.Array) else da.asarray(np.ma.filled(flags, 0)), array.shape
        )
        varying = tuple(axis for axis, n in enumerate(flags.shape) if n > 1)
        grid = flags.rechunk([own if axis in varying else 1 for axis, own in enumerate(array.chunks)]).to_delayed()
        parts = [grid[tuple(n * (axis in varying) for axis, n in enumerate(block))] for block in blocks]
    tasks = [
        cluster.task(_read_chunk, cluster.constant(name), chunk, part, tuple(rows.start for rows in span))
        for chunk, part, span in zip(array.to_delayed().flat, parts, spans, strict=True)
    ]
    dataset = Dataset.unnamed(name, PartitionedBox.of(tasks, array.shape, array.size))
    dataset = replace(dataset, masked_by_position=() if is_by_label else varying)
    return frames.with_coordinates(dataset, value) if is_named else dataset


def _read_chunk(name: str, chunk: Any, mask: Any, corner: Shape) -> Piece:
    dataset = local.read_values(name, chunk, mask)
    # So that a message names a cell by its place in the whole array.
    labels = tuple(pd.RangeIndex(start, start + n) for start, n in zip(corner, dataset.shape, strict=True))
    return Piece(local.observe(replace(dataset, labels=labels), mask).local, corner)
