"""Name the axes of datasets, from `modes`, from their containers, or by convention."""

import itertools
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from sklearn_gctf._text import check_names, choices, quoted, unused_name
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.errors import InputError, InputWarning

Names = dict[str, tuple[str, ...]]
Declared = Mapping[str, tuple[str | None, ...]]
"""For each dataset, the mode of each axis, where the user or the container has named one."""


def declared_modes(datasets: Mapping[str, Dataset], modes: Any) -> dict[str, tuple[str | None, ...]]:
    """Return the mode of each axis, where `modes` or the container names one."""
    if modes is not None and not isinstance(modes, Mapping):
        if len(datasets) > 1:
            raise InputError(f"With several datasets, `modes` is a dict by name: use {quoted(datasets)} as keys.")
        modes = dict.fromkeys(datasets, modes)
    check_names("modes", modes or {}, datasets)
    declared = {name: dataset.modes for name, dataset in datasets.items()}
    for name, given in (modes or {}).items():
        names = (given,) if isinstance(given, str) or not hasattr(given, "__iter__") else tuple(given)
        if len(names) != datasets[name].ndim or not all(isinstance(mode, str) for mode in names):
            raise InputError(
                f'`modes` gives "{name}" the names {names}, but it has shape {datasets[name].shape}.',
                "Give one string for each axis.",
                dataset=name,
                option="modes",
            )
        # The container's own names in another order mean the same modes, not a renaming.
        if sorted(names) != sorted(mode or "" for mode in declared[name]):
            declared[name] = names
    return declared


def preset_names(
    datasets: Mapping[str, Dataset], declared: Mapping[str, Sequence[str | None]], target: str
) -> tuple[Names, Names]:
    """Return the axis names and the modes of each dataset, for a preset."""
    unnamed = [name for name in datasets if declared[name][0] is None]
    if unnamed and len(unnamed) < len(datasets):
        raise InputError(
            f"The axes of {quoted(unnamed)} have no names, but other datasets' have, so it is unclear what they share.",
            f"Name them, for example: modes={_guess_modes(datasets, declared, target)}",
        )
    rows = {name: datasets[name].shape[0] for name in unnamed if datasets[name].labels[0] is None}
    if len(set(rows.values())) > 1:
        raise InputError(
            f"Without `modes`, datasets share their first axis, but its sizes disagree: {rows}.",
            f"Name the axes that match, for example: modes={_guess_modes(datasets, declared, target)}",
        )
    taken = {mode for name in datasets for mode in declared[name] if mode}
    axes, modes = {}, {}
    for name, dataset in datasets.items():
        defaults = [f"{name}_{axis}" if axis else "row" for axis in range(dataset.ndim)]
        modes[name] = tuple(
            mode or unused_name(default, taken) for mode, default in zip(declared[name], defaults, strict=True)
        )
        has_column_names = all(dataset.axes) and (dataset.is_long or dataset.modes == modes[name])
        names = [str(axis) for axis in dataset.axes] if has_column_names else list(modes[name])
        axes[name] = _distinct(names)
    return axes, modes


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    """Suffix repeated names with _0, _1 and so on."""
    return tuple(
        name if names.count(name) == 1 else unused_name(f"{name}_{names[:n].count(name)}", names)
        for n, name in enumerate(names)
    )


def warn_if_guessed(datasets: Mapping[str, Dataset], declared: Declared, target: str, advice: str) -> None:
    """Warn if side data was joined to the target's first axis, although another axis fits as well."""
    shape = datasets[target].shape
    if len(datasets) > 1 and declared[target][0] is None and shape[0] in shape[1:]:
        cause = f'Without `modes`, datasets share their first axis, but another axis of "{target}" has that size too.'
        warnings.warn(InputWarning(cause, in_python=advice, dataset=target, option="modes"), stacklevel=2)


def described_modes(descriptions: Declared, modes: Names) -> Names:
    """Return the modes of encoded descriptions. Each must describe one that another dataset has."""
    every_mode = list(dict.fromkeys(mode for its_modes in modes.values() for mode in its_modes))
    for name, (mode, _) in descriptions.items():
        if mode not in every_mode:
            raise InputError(
                f'"{name}" describes the mode "{mode}", which no other dataset has.',
                choices(mode, every_mode),
                in_python="To name the axes of an array, pass `modes`.",
                dataset=name,
                option="modes",
            )
    return {name: tuple(map(str, its_modes)) for name, its_modes in descriptions.items()}


def joined_to(target: str, joints: Mapping[str, Collection[str]]) -> list[str]:
    """List the datasets that a chain of shared joints, such as modes or factors, leads to from the target."""
    reached = set(joints[target])
    for _ in joints:  # no chain is longer than that
        for its_joints in joints.values():
            if not reached.isdisjoint(its_joints):
                reached.update(its_joints)
    return [name for name, its_joints in joints.items() if not reached.isdisjoint(its_joints)]


def check_joined(joints: Mapping[str, Collection[str]], target: str, modes: Mapping[str, Sequence[str]]) -> None:
    """Refuse datasets that could tell nothing about the target."""
    joined = joined_to(target, joints)
    if apart := [name for name in joints if name not in joined]:
        listed = "; ".join(f'"{name}" has {quoted(modes[name])}' for name in joints)
        raise InputError(
            f'No path of shared factors leads from {quoted(apart)} to the target "{target}". The modes are: {listed}.',
            "Give the axes that match one mode and one factor, or leave the dataset out.",
            dataset=apart[0],
        )


def _guess_modes(datasets: Mapping[str, Dataset], declared: Mapping[str, Sequence[str | None]], target: str) -> Names:
    """Suggest `modes`, by matching the first axis of each side dataset to a target axis of its size."""
    guess = {name: [mode or f"{name}_{axis}" for axis, mode in enumerate(declared[name])] for name in datasets}
    sizes = datasets[target].shape
    for name, dataset in datasets.items():
        axis = next((axis for axis, size in enumerate(dataset.shape) if size in sizes), None)
        if name != target and axis is not None and declared[name][axis] is None:
            guess[name][axis] = guess[target][sizes.index(dataset.shape[axis])]
    return {name: tuple(names) for name, names in guess.items()}


def bind_indices(dataset: Dataset, indices: Sequence[str], renamed: bool) -> list[int]:
    """Return the axis of the dataset that each index stands for: by name if it has names, else in order.

    `renamed` tells that `modes` has named its axes in order.
    """
    if len(indices) != dataset.ndim:
        raise InputError(
            f'"{dataset.name}" has shape {dataset.shape}, but the model gives it the {len(indices)} indices '
            f"{quoted(indices)}.",
            "Give it one index for each axis.",
            dataset=dataset.name,
        )
    names = [axis if axis in indices else mode for axis, mode in zip(dataset.axes, dataset.modes, strict=True)]
    needs_names = all(dataset.axes) and not renamed and (dataset.is_long or dataset.ndim > 2)
    # One name that differs can only be the axis that is left over.
    if needs_names and len(set(indices) - set(names)) > 1:
        raise InputError(
            f'"{dataset.name}" has the axes {quoted(dataset.axes)}, but the model calls them {quoted(indices)}.',
            "Indices bind to labelled data by name: use the same names.",
            dataset=dataset.name,
        )
    return axes_by_mode(dataset.name, names, names, [(index,) for index in indices], indices)


def axes_by_mode(
    name: str,
    axes: Sequence[str | None],
    modes: Sequence[str | None],
    aliases: Sequence[Sequence[str]],
    wanted_modes: Sequence[str | None],
) -> list[int]:
    """Return the axis of the data for each wanted one: by its mode, else by its own name, else in order."""

    def has_mode(axis: int, wanted: int) -> bool:
        return modes[axis] is not None and modes[axis] in (*aliases[wanted], wanted_modes[wanted])

    # From the surest evidence to the weakest. Each rule matches what the earlier ones have left.
    rules: list[Callable[[int, int], bool]] = [
        lambda axis, wanted: has_mode(axis, wanted) and axes[axis] in aliases[wanted],
        lambda axis, wanted: modes[axis] in aliases[wanted],
        has_mode,
        lambda axis, wanted: axes[axis] in aliases[wanted],
        lambda axis, wanted: len(axes) == len(aliases),
    ]
    matched: dict[int, int] = {}
    for rule, wanted, axis in itertools.product(rules, range(len(aliases)), range(len(axes))):
        if wanted not in matched and axis not in matched.values() and rule(axis, wanted):
            matched[wanted] = axis
    if len(matched) < len(aliases):
        names = [names[0] for names in aliases]
        raise InputError(
            f'"{name}" has the axes {quoted(axes)}, but the model has {quoted(names)}.',
            "Name them alike.",
            dataset=name,
        )
    return [matched[wanted] for wanted in range(len(aliases))]
