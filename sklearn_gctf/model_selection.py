"""Splitters that hold out whole entities."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from sklearn_gctf._random import generator
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.cells import Cells


class SliceKFold(BaseCrossValidator):
    """Hold out whole slices of the target, to measure cold start.

    If the zeros of `Cells` are sampled, or it has ``holdout="unlisted"``, build it with the same axis as
    `cold_axis`, so that the fit sees nothing of a held-out slice.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    axis : int or str, default=0
        The axis of the target whose entities are held out.
    groups : array-like, dict or Series, optional
        The group of each entity, by position or (dict, Series) by label. A group stays in one fold.
    random_state : int, RandomState or None, default=0
        Seeds the assignment of entities to folds.
    """

    def __init__(self, n_splits: int = 5, axis: int | str = 0, groups: Any = None, *, random_state: Any = 0) -> None:
        if not isinstance(n_splits, int | np.integer) or n_splits < 2:
            raise ValueError(f"`n_splits` must be a whole number >= 2, not {n_splits!r}.")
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
            raise TypeError(f"SliceKFold splits `Cells`, not a {type(X).__name__}. Pass Cells(datasets).")
        if groups is not None:
            raise ValueError("SliceKFold groups entities, not samples. Pass them as SliceKFold(groups=...).")
        axis = X._axis(self.axis)
        if X.cold_axis != axis and (X._is_sampled or (X.holdout == "unlisted" and X._has_unlisted_zeros)):
            raise ValueError(
                f'The fit would see the held-out slices of "{X.target}" as zeros. Pass cold_axis={self.axis!r} to '
                "`Cells`, so that they are hidden whole."
            )
        entities, of_sample = np.unique(X.indices[:, axis], return_inverse=True)
        of_entity = self._groups_of(entities, X, axis)
        n_groups = of_entity.max(initial=-1) + 1
        if n_groups < self.n_splits:
            raise ValueError(
                f"Axis {self.axis!r} has {n_groups} entities or groups, too few for {self.n_splits} folds."
            )
        fold = (generator(self.random_state).permutation(n_groups) % self.n_splits)[of_entity][of_sample]
        for number in range(self.n_splits):
            yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)

    def _groups_of(self, entities: Array, cells: Cells, axis: int) -> Array:
        if self.groups is None:
            return np.arange(len(entities))
        size, labels = cells._target.shape[axis], cells._target.labels[axis]
        names = pd.Index(entities) if labels is None else labels.take(entities)
        if isinstance(self.groups, Mapping | pd.Series):
            groups = pd.Series(self.groups).reindex(names)
        elif len(self.groups) == size:
            groups = pd.Series(list(self.groups)).take(entities)
        else:
            raise ValueError(f"`groups` has {len(self.groups)} entries, but axis {self.axis!r} has {size} entities.")
        codes = pd.factorize(groups)[0]
        if (codes < 0).any():
            raise ValueError(f"`groups` has no group for {quoted(names[codes < 0], 5)}. Give every entity one.")
        return codes
