"""Turn what users pass into checked datasets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._text import check_names, quoted
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read import arrays
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.local import observe, read_values
from sklearn_gctf.data.read.table import Table, is_distributed
from sklearn_gctf.errors import InputError

LONE_NAME = "X"
"""The name of a dataset that is passed on its own."""


def is_collection(X: Any) -> bool:
    """Tell a dict of datasets from one dataset. A DOK sparse array is a dict too."""
    return isinstance(X, Mapping) and not arrays.is_sparse(X)


def name_if_lone(target: str | None, modes: Any) -> str:
    """Return the name that a dataset takes if it is passed on its own: that by which the parameters know it."""
    return target or (next(iter(modes)) if isinstance(modes, Mapping) and len(modes) == 1 else LONE_NAME)


def read_collection(
    X: Any, masks: Any = None, lone_name: str = LONE_NAME, cell_weights: Any = None
) -> dict[str, Dataset]:
    """Read a dict of datasets, or one dataset, with their masks and cell weights."""
    given = X if is_collection(X) else {lone_name: X}
    if not given:
        raise InputError("The dict of datasets is empty.", in_python="Pass at least one, as in {'links': array}.")
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"Datasets need string names, but one is named {name!r}.", f"Use {str(name)!r}.")
    masks, weights = by_dataset("masks", masks, given), by_dataset("cell_weights", cell_weights, given)
    datasets = {name: read_dataset(name, value, masks.get(name), weights.get(name)) for name, value in given.items()}
    if given is not X and datasets[lone_name].ndim == 1 and datasets[lone_name].description is None:
        raise InputError(
            f'"{lone_name}" has one axis, but a dataset on its own needs two or more.',
            in_python="Reshape your data with array.reshape(1, -1) if it is a single row.",
            dataset=lone_name,
        )
    return datasets


def by_dataset(option: str, value: Any, datasets: Mapping[str, Any]) -> Mapping[str, Any]:
    """Read an option that has a value for each of some datasets."""
    if value is None or is_collection(value):
        check_names(option, value or {}, datasets)
        return value or {}
    if len(datasets) > 1:
        raise InputError(f"With several datasets, `{option}` is a dict by name: use {quoted(datasets)} as keys.")
    return dict.fromkeys(datasets, value)


def check_local(X: Any, purpose: str, remedy: str) -> None:
    """Refuse distributed datasets, before any of them is read."""
    for name, value in (X if is_collection(X) else {LONE_NAME: X}).items():
        if is_distributed(value):
            raise InputError(f'{purpose} needs its data in memory, but "{name}" is distributed.', remedy, dataset=name)


def read_dataset(name: str, value: Any, mask: Any = None, weights: Any = None) -> Dataset:
    """Read one dataset, apply its mask, and check the values that remain."""
    if isinstance(value, Dataset):
        return replace(value, name=name)
    if isinstance(value, Attributes | Similarity):
        if mask is not None or weights is not None:
            raise InputError(
                f'"{name}" describes entities, so it takes no mask and no cell weights.',
                in_python="Leave a gap as NaN.",
                dataset=name,
            )
        return value.read(name)
    if isinstance(value, Table) and is_distributed(value):
        with delaying_forks():
            from sklearn_gctf.data.read.dask_tables import read_table

        return read_table(name, value, mask, weights)
    if is_distributed(value):
        with delaying_forks():
            from sklearn_gctf.data.read.dask_arrays import read_chunked

        return read_chunked(name, value, mask, weights)
    return observe(read_values(name, value, mask), mask, weights)
