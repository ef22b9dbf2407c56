"""Turn what users pass into checked datasets."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._text import choices, quoted
from sklearn_gctf.data import arrays, frames, keys, tabular
from sklearn_gctf.data.boxes import DenseBox, ListBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labelled_masks import apply_labelled_mask
from sklearn_gctf.data.masks import apply_mask
from sklearn_gctf.data.table import Table

LONE_NAME = "X"
"""The name of a dataset that is passed on its own."""

_MOST_DIGITS = 303  # float64 reaches 10**308


def is_collection(X: Any) -> bool:
    """Tell a dict of datasets from one dataset. A DOK sparse array is a dict too."""
    return isinstance(X, Mapping) and not arrays.is_sparse(X)


def name_if_lone(target: str | None, modes: Any) -> str:
    """Return the name that a dataset takes if it is passed on its own: that by which the parameters know it."""
    return target or (next(iter(modes)) if isinstance(modes, Mapping) and len(modes) == 1 else LONE_NAME)


def read_datasets(X: Any, masks: Any = None, lone_name: str = LONE_NAME) -> dict[str, Dataset]:
    """Read a dict of datasets, or one dataset, with their masks."""
    given = X if is_collection(X) else {lone_name: X}
    if not given:
        raise ValueError("The dict of datasets is empty. Pass at least one, as in {'links': array}.")
    for name in given:
        if not isinstance(name, str):
            raise ValueError(f"Datasets need string names, but one is named {name!r}. Use {str(name)!r}.")
    if masks is not None and not is_collection(masks):
        if len(given) > 1:
            raise ValueError(f"With several datasets, `masks` is a dict by name: use {quoted(given)} as keys.")
        masks = dict.fromkeys(given, masks)
    masks = masks or {}
    check_names("masks", masks, given)
    datasets = {name: read_dataset(name, value, masks.get(name)) for name, value in given.items()}
    if given is not X and datasets[lone_name].ndim == 1:
        raise ValueError(
            f'"{lone_name}" has one axis, but a dataset on its own needs two or more. Reshape your data with '
            "array.reshape(1, -1) if it is a single row."
        )
    return datasets


def check_local(X: Any, purpose: str, remedy: str) -> None:
    """Refuse distributed datasets, before any of them is read."""
    for name, value in (X if is_collection(X) else {LONE_NAME: X}).items():
        if arrays.is_distributed(value):
            raise ValueError(f'{purpose} needs its data in memory, but "{name}" is distributed. {remedy}')


def check_names(option: str, by_name: Mapping[str, Any], datasets: Mapping[str, Any]) -> None:
    """Refuse an option that names a dataset which is not there."""
    for name in by_name:
        if name not in datasets:
            raise ValueError(f"`{option}` names {quoted([name])}, which is no dataset. {choices(name, datasets)}")


def read_dataset(name: str, value: Any, mask: Any = None) -> Dataset:
    """Read one dataset, apply its mask, and check the values that remain."""
    if isinstance(value, Dataset):
        return replace(value, name=name)
    if isinstance(value, Table) and arrays.is_distributed(value):
        from sklearn_gctf.data.partitioned.tables import read_table

        return read_table(name, value, mask)
    if arrays.is_distributed(value):
        from sklearn_gctf.data.partitioned.chunks import read_chunked

        return read_chunked(name, value, mask)
    return observe(read_values(name, value, mask), mask)


def read_values(name: str, value: Any, mask: Any) -> Dataset:
    """Read the container of a dataset, and say where it may not mean what it stores."""
    is_stored = isinstance(mask, str)
    dataset = read_container(name, arrays.without_padding(f'"{name}"', value) if is_stored else value)
    if frames.is_wide(value):
        frames.warn_if_unlabelled(dataset)
        box = dataset.local
        if (
            dataset.unlisted == "missing"
            and mask is None
            and box.values.all()
            and box.values.size < math.prod(box.shape)
        ):
            warnings.warn(
                f'"{name}" is a sparse frame whose fill value is NaN, so it has missing cells and no zero. If they are '
                "zeros, as from `from_spmatrix` in pandas 3.0, pass frame.fillna(0). If they are missing, say so with "
                'the mask "stored".',
                stacklevel=2,
            )
    return dataset


def observe(dataset: Dataset, mask: Any) -> Dataset:
    """Turn the cells that a container stores into those that are observed, and check their values."""
    if isinstance(mask, str):
        if mask != "stored" or dataset.unlisted is None:
            raise ValueError(
                f'The mask of "{dataset.name}" is "{mask}". The only word allowed is "stored", for a sparse dataset; '
                "in a dense one, mark missing cells with NaN."
            )
        dataset, mask = replace(dataset, unlisted="missing", lists_answers=True), None
    if dataset.unlisted is not None and isinstance(dataset.box, ListBox):
        dataset = replace(dataset, box=arrays.complete(dataset.box, dataset.unlisted))
    if mask is not None:
        dataset = _masked(dataset, mask)
    _check_values(dataset)
    return dataset


def read_container(name: str, value: Any) -> Dataset:
    """Read the cells that a container stores, with its names and labels."""
    what = f'"{name}"'
    if isinstance(value, Table):
        dataset = value.read(name)
    elif frames.is_wide(value):
        dataset = frames.read_wide(name, value)
    elif arrays.comes_from(value, "xarray"):
        dataset = frames.with_coordinates(read_container(name, frames.data_of(what, value)), value)
    elif arrays.is_sparse(value):
        dataset = Dataset.unnamed(name, *arrays.read_stored(what, value))
    else:
        dataset = Dataset.unnamed(name, arrays.read_dense(what, value))
    if 0 in dataset.shape and not dataset.is_long:
        kind = "sample" if dataset.shape[0] == 0 else "feature"
        raise ValueError(f"{what} has 0 {kind}(s) (shape={dataset.shape}) while a minimum of 1 is required.")
    return dataset


def _is_labelled(mask: Any) -> bool:
    return isinstance(mask, Table) or frames.is_wide(mask) or arrays.comes_from(mask, "xarray")


def check_long_mask(name: str, axes: Sequence[str | None], mask: Any) -> None:
    """Refuse a mask that goes by position, for a Table."""
    if not _is_labelled(mask):
        raise ValueError(
            f'The mask of "{name}" has no labels, but the dataset is a Table, whose labels are sorted. List the '
            f"observed cells in a Table too: Table(observed, {list(axes)})."
        )


def _masked(dataset: Dataset, mask: Any) -> Dataset:
    what = f'The mask of "{dataset.name}"'
    if isinstance(mask, Table) and arrays.is_distributed(mask):
        raise ValueError(f"{what} is distributed, but the dataset is in memory. Call .compute() on its frame.")
    has_names = any(labels is not None for labels in dataset.labels) or any(dataset.axes)
    if _is_labelled(mask) and has_names:
        return apply_labelled_mask(what, dataset, read_container(f"mask of {dataset.name}", mask))
    if isinstance(mask, Table):
        raise ValueError(f"{what} is a Table, but the dataset has no labels. Pass a sparse array as the mask.")
    if dataset.is_long and not isinstance(mask, ListBox):
        check_long_mask(dataset.name, dataset.axes, mask)
    box, varying = apply_mask(what, dataset.local, tabular.to_pandas(mask))
    return replace(dataset, box=box, masked_by_position=varying)


def _check_values(dataset: Dataset) -> None:
    box = dataset.local
    values = box.values
    low, high = (pick.reduce(values, axis=None, initial=0) for pick in (np.fmin, np.fmax))
    if low >= 0 and high < np.inf:
        return
    is_infinite = np.isinf(low) or np.isinf(high)
    flat = np.flatnonzero(np.isinf(values) if is_infinite else values < 0)
    if isinstance(box, DenseBox):
        cell = keys.unravel(flat[:1], box.shape)[:, 0]
    else:
        cell = (box if isinstance(box, ListBox) else box.nonzeros).cells[:, flat[0]]
    found = f'"{dataset.name}" has {len(flat):,}, such as {values.flat[flat[0]]} at {dataset.cell_name(cell)}'
    if is_infinite:
        raise ValueError(f"Infinite values in data: {found}. Replace infinity with NaN to mark a cell as missing.")
    raise ValueError(
        f"Negative values in data: {found}. The factors are non-negative, so shift or clip the values, or "
        "mask those cells."
    )


def check_loss(dataset: Dataset, p: float) -> None:
    """Refuse observed zeros under a loss that is infinite there."""
    n_zeros = dataset.box.summary.n_zeros
    if p >= 2 and n_zeros:
        raise ValueError(
            f'"{dataset.name}" has {n_zeros:,} observed zeros, where the loss of p={p:g} is infinite. Use p < 2 '
            'for it, add a small constant, or mark the zeros as missing (for sparse data, the mask "stored").'
        )


def check_scale(dataset: Dataset, p: float, n_digits: float | None = None) -> None:
    """Refuse values so far from 1 that their loss, or some number of `n_digits` that they lead to, is no float."""
    unit = dataset.box.summary.unit
    if not abs(math.log10(unit) * max(2 - p, 1, p - 1) if n_digits is None else n_digits) < _MOST_DIGITS:
        raise ValueError(
            f'The values of "{dataset.name}" are about {unit:.0e}, too extreme for the loss of p={p:g} to be '
            "computed. Multiply them by a constant that brings them nearer to 1."
        )


def check_observed(dataset: Dataset) -> None:
    """Refuse a dataset that has nothing to learn from."""
    if dataset.box.summary.n_observed == 0:
        raise ValueError(
            f'"{dataset.name}" has no observed cell: all are NaN, masked or held out. In a mask, 1 means '
            "observed. Check the mask, or leave the dataset out."
        )
