"""Scores for a Dask frame of cells, as a lazy column."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.data.read.tabular import without_rows
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.results.view import View


def lazy_scores(view: View, cells: Any, unknown: str, return_std: bool) -> Any:
    """Return a Series with the frame's index and partitions, or two with `return_std`."""
    frame, table = (cells.frame, cells.over(None)) if isinstance(cells, Table) else (cells, None)
    request = replace(view, layout=view.layout.without_links()), table, unknown, return_std
    # Scoring no rows checks the columns now, and not at the user's `compute`.
    scores = frame.map_partitions(_score, cluster.constant(request), meta=_score(without_rows(frame), request))
    return (scores["score"], scores["std"]) if return_std else scores["score"]


def _score(partition: pd.DataFrame, request: tuple[View, Table | None, str, bool]) -> pd.DataFrame:
    view, table, unknown, return_std = request
    cells, index = view.layout.locator.rows(
        table.over(partition) if table else partition, unknown, list(range(len(view.layout.modes)))
    )
    with serial_blas():
        columns = {"score": view.predict(cells), **({"std": view.deviations(cells)} if return_std else {})}
    return pd.DataFrame(columns, index)
