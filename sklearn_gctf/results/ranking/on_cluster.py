"""Look through a Dask frame where it is, so that only the links which a ranking needs reach the driver."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.partitioned import cluster
from sklearn_gctf.data.read.table import Table


def cells_of_partitions(table: Any, id_columns: Sequence[Any], find: Callable[[Any], Array]) -> Array:
    """Join the cells that a function finds in each partition of a Dask frame, or of a Table over one."""
    frame, template = (table.frame, table.over(None)) if isinstance(table, Table) else (table, None)
    partitions = frame[[column for column in id_columns if column in frame.columns]].to_delayed()
    work = cluster.constant((find, template))
    return np.hstack(cluster.compute([cluster.task(_find_cells, partition, work) for partition in partitions]))


def _find_cells(partition: Any, work: tuple[Callable[[Any], Array], Table | None]) -> Array:
    find, template = work
    return find(partition if template is None else template.over(partition))
