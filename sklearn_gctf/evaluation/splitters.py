"""Splitters that hold out whole entities."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from sklearn_gctf._random import generator
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.symmetry import axes_of_mode
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.read import tabular
from sklearn_gctf.errors import InputError, InputTypeError
from sklearn_gctf.evaluation.cells import Cells
from sklearn_gctf.evaluation.holding_out import EntityFolds


class SliceKFold(BaseCrossValidator):
    """Hold out whole slices of the target, to measure cold start.

    If the zeros of `Cells` are sampled, or it has ``holdout="unlisted"``, build it with the same axis as
    `cold_axis`, so that the fit sees nothing of a held-out slice. In a graph, a held-out entity is tested on its
    slice of `axis`, and no training sample has it on any axis of its mode.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    axis : int, str or list of them, default=0
        The axis of the target whose entities are held out. With several, a test sample is new on all of them, a
        training sample on none, and the other samples are left out of that fold.
    groups : array-like, dict or Series, optional
        The group of each entity, by position or (dict, Series) by label. A group stays in one fold.
        If `axis` is a list, so is this, with None for an axis without groups.
    random_state : int, RandomState or None, default=0
        Seeds the assignment of entities to folds.
    """

    def __init__(
        self,
        n_splits: int = 5,
        axis: int | str | Sequence[int | str] = 0,
        groups: Any = None,
        *,
        random_state: Any = 0,
    ) -> None:
        if not isinstance(n_splits, int | np.integer) or n_splits < 2:
            raise InputError(f"`n_splits` must be a whole number >= 2, not {n_splits!r}.", option="n_splits")
        self.n_splits = int(n_splits)
        self.axis = axis
        self.groups = groups
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : object
            Ignored.

        Returns
        -------
        int
            `n_splits`.
        """
        return self.n_splits

    def split(self, X: Cells, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training and test samples of each fold.

        Parameters
        ----------
        X : Cells
            The samples.
        y : object
            Ignored.
        groups : None
            Groups are of entities, not of samples: pass them to the constructor.

        Yields
        ------
        train, test : ndarray
            Positions of samples.
        """
        if not isinstance(X, Cells):
            raise InputTypeError(
                f"SliceKFold splits `Cells`, not a {type(X).__name__}.", in_python="Pass Cells(datasets)."
            )
        if groups is not None:
            raise InputError(
                "SliceKFold groups entities, not samples.",
                in_python="Pass them as SliceKFold(groups=...).",
                option="groups",
            )
        axes, modes, cells = X._axes(self.axis), X.whole_target.modes, X.indices.T
        cold = {same for axis in X.cold_axes for same in axes_of_mode(modes, axis)}
        keeps_zeros = not X._samples.has_every_zero or (X.holdout == "unlisted" and X._has_unlisted_zeros)
        if keeps_zeros and not cold.issuperset(axes):
            raise InputError(
                f'The fit would see the held-out slices of "{X.target}" as zeros.',
                in_python=f"Pass cold_axis={self.axis!r} to `Cells`, so that they are hidden whole.",
                dataset=X.target,
                option="cold_axis",
            )
        random = generator(self.random_state)
        folds: dict[int, EntityFolds] = {}  # by axis; those of one mode share theirs
        for axis, groups_of_axis in zip(axes, self._groups_by_axis(len(axes)), strict=True):
            if axis not in folds:
                dealt = self._deal(np.unique(cells[axis]), groups_of_axis, X.whole_target, axis, random)
                folds |= dict.fromkeys(axes_of_mode(modes, axis), dealt)
        for number in range(self.n_splits):
            is_new = {axis: dealt.held_out(number)[cells[axis]] for axis, dealt in folds.items()}
            is_training = ~np.logical_or.reduce(list(is_new.values()))
            is_test = np.logical_and.reduce([is_new[axis] for axis in axes])
            yield np.flatnonzero(is_training), np.flatnonzero(is_test)

    def _groups_by_axis(self, n_axes: int) -> list[Any]:
        if self.groups is None or not pd.api.types.is_list_like(self.axis):
            return [self.groups] * n_axes
        if not isinstance(self.groups, list | tuple) or len(self.groups) != n_axes:
            raise InputError(f"With axis={self.axis!r}, `groups` is a list with the groups of each axis, or None.")
        return list(self.groups)

    def _deal(
        self, entities: Array, groups: Any, target: Dataset, axis: int, random: np.random.Generator
    ) -> EntityFolds:
        """Deal the entities of an axis that have samples into the folds."""
        codes = (
            np.arange(len(entities), dtype=np.int64) if groups is None else _group_codes(entities, groups, target, axis)
        )
        n_groups = codes.max(initial=-1) + 1
        if n_groups < self.n_splits:
            raise InputError(
                f"There are {n_groups} entities or groups on {target.axis_name(axis)}, too few for "
                f"{self.n_splits} folds.",
                dataset=target.name,
                option="n_splits",
            )
        return EntityFolds.deal(target.shape[axis], entities, self.n_splits, random, codes)


def _group_codes(entities: Array, groups: Any, target: Dataset, axis: int) -> Array:
    size, labels = target.shape[axis], target.labels[axis]
    names = pd.Index(entities) if labels is None else labels.take(entities)
    if isinstance(groups, Mapping | pd.Series):
        of_entity = pd.Series(groups).reindex(names)
    elif len(groups) == size:
        of_entity = pd.Series(list(tabular.to_pandas(groups))).take(entities)
    else:
        raise InputError(
            f"`groups` has {len(groups)} entries, but {target.axis_name(axis)} has {size} entities.", option="groups"
        )
    codes = pd.factorize(of_entity)[0]
    if (codes < 0).any():
        raise InputError(
            f"`groups` has no group for {quoted(names[codes < 0], 5)}.", "Give every entity one.", option="groups"
        )
    return codes
