"""The steps of reading a fit's arguments that every estimator takes, whatever its model."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import check_names, unused_name
from sklearn_gctf.data import encoding
from sklearn_gctf.data.checks import check_is_target
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import Encoder
from sklearn_gctf.data.labels.naming import Declared
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.errors import InputError


class Given(NamedTuple):
    """The data arguments of a method."""

    X: Any
    masks: Any = None
    cell_weights: Any = None

    def has_mask_of(self, dataset: str) -> bool:
        """Tell whether `masks` has one for a dataset."""
        if reading.is_collection(self.masks):
            return self.masks.get(dataset) is not None
        return self.masks is not None


def refuse_masks_as_y(y: Any) -> None:
    """Refuse a dict in the place of `y`, where it would be ignored."""
    if reading.is_collection(y):
        raise InputError(
            "`y` is a dict, but it is not used.",
            in_python="To say which cells are observed, use `masks=`.",
            option="masks",
        )


def read_given(given: Given, y: Any, target: str | None, lone_name: str) -> tuple[dict[str, Dataset], str]:
    """Return the datasets, and the name of the target. A dataset that comes on its own is called `lone_name`."""
    refuse_masks_as_y(y)
    if isinstance(given.X, Samples):
        datasets, target = _read_samples(given, y, target, lone_name)
    else:
        datasets = reading.read_collection(given.X, given.masks, lone_name, given.cell_weights)
        if target is None:
            target = next(iter(datasets))
        check_names("target", [target], datasets)
    check_is_target(datasets[target])
    return datasets, target


def _read_samples(given: Given, y: Any, target: str | None, lone_name: str) -> tuple[dict[str, Dataset], str]:
    """Take the datasets out of `Cells`, with nothing of the target hidden yet."""
    samples = given.X
    for option in ("masks", "cell_weights"):
        if getattr(given, option) is not None:
            raise InputError(
                "`Cells` already holds its own.",
                in_python=f"Pass `{option}` to Cells(...), not to `fit`.",
                option=option,
            )
    if y is not None and not any(np.array_equal(np.ravel(y), values) for values in (samples.y, samples.y > 0)):
        raise InputError("With `Cells`, `y` must be `cells.y` or `cells.y > 0`, in the order of its samples.")
    if samples.is_lone and samples.target == reading.LONE_NAME:
        return {lone_name: replace(samples.whole_target, name=lone_name)}, lone_name
    if target not in (None, samples.target):
        raise InputError(
            f'The estimator\'s target is "{target}", but that of `Cells` is "{samples.target}".',
            in_python="Pass the same `target` to both, or to `Cells` alone.",
            option="target",
        )
    return samples.checked | samples.visible_sides(), samples.target


def with_encoded(
    datasets: Mapping[str, Dataset], declared: Declared, encoders: Mapping[str, Encoder]
) -> tuple[dict[str, Dataset], dict[str, tuple[str | None, ...]]]:
    """Replace descriptions by their encoded rows, whose columns are a mode of their own."""
    datasets, declared = dict(datasets), dict(declared)
    for name, encoder in encoders.items():
        datasets[name] = encoding.encode(datasets[name], encoder)
        taken = {mode for modes in declared.values() for mode in modes if mode}
        declared[name] += (unused_name(f"{name}_column", taken),)
    return datasets, declared


def visible_target(given: Given, target: Dataset, modes: tuple[str, ...]) -> Dataset:
    """Hide what a subset of `Cells` holds out. That depends on which axes are one mode, so it waits for the modes."""
    if not isinstance(given.X, Samples):
        return target
    return replace(given.X.visible_target(modes), name=target.name)


def in_one_dtype(datasets: Mapping[str, Dataset], names: Collection[str]) -> dict[str, Dataset]:
    """Make some aligned datasets ready for a fit: float32 if all of them are, and otherwise float64."""
    dtype = np.result_type(*(datasets[name].box.dtype for name in names))
    return {name: replace(datasets[name], box=datasets[name].box.with_values(dtype), masking=None) for name in names}
