"""Scores for a Dask frame of cells, as a lazy column."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sklearn_gctf import _cluster
from sklearn_gctf.engines.jit.blas import serial_blas
from sklearn_gctf.view import View


def lazy_scores(view: View, cells: Any, unknown: str, return_std: bool) -> Any:
    """Return a Series with the frame's index and partitions, or two with `return_std`."""
    frame = getattr(cells, "frame", cells)
    if not hasattr(frame, "columns"):
        raise ValueError("Distributed `cells` must be a Dask DataFrame, with a column of labels for each axis.")
    view = replace(view, links=None)
    # Scoring no rows checks the columns now, and not at the user's `compute`.
    meta = _score(frame._meta, view, unknown, return_std)
    scores = frame.map_partitions(_score, _cluster.constant(view), unknown, return_std, meta=meta)
    return (scores["score"], scores["std"]) if return_std else scores["score"]


def _score(partition: pd.DataFrame, view: View, unknown: str, return_std: bool) -> pd.DataFrame:
    cells = view.locate(partition, unknown)
    with serial_blas():
        columns = {"score": view.scores(cells), **({"std": view.deviations(cells)} if return_std else {})}
    return pd.DataFrame(columns, partition.index)
