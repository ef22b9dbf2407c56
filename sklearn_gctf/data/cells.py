"""Datasets as a sequence of samples, which is what scikit-learn's splitters need."""

import copy
import numbers
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sklearn_gctf._random import generator
from sklearn_gctf._text import choices, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data import reading, sampling
from sklearn_gctf.data.alignment import gather_entities, relabel
from sklearn_gctf.data.boxes import hide_slices
from sklearn_gctf.data.dataset import Dataset


class Cells:
    """Coupled datasets, seen as one sample for each observed cell of the target.

    Pass it wherever scikit-learn splits `X`. A subset, ``cells[rows]``, hides the other samples from
    the fit; side data stays whole. Samples are in a seeded, shuffled order. ``cells[name]`` returns a
    dataset as it was passed, with nothing hidden.

    Parameters
    ----------
    datasets : dict or dataset
        As for `fit`.
    target : str, optional
        The dataset whose cells are the samples. By default, the first.
    masks : dict or mask, optional
        As for `fit`.
    n_negatives : int, "auto" or "all", default="auto"
        How many observed zeros are samples; every link is one. "auto" takes all of up to a million
        zeros, and otherwise four for each link, at least 250,000. Zeros that are not samples stay
        observed in every fit.
    holdout : {"missing", "unlisted"}, default="missing"
        What a held-out sample is to the fit. AUC and average precision need "missing". Ranking metrics
        need "unlisted": the cell looks like any other that the data does not list.
    random_state : int, RandomState or None, default=0
        Seeds the sampling and the order.
    cold_axis : int or str, optional
        An axis whose slices are held out whole, as by `SliceKFold`: an entity of it that has lost all
        its samples is missing, with its unsampled zeros.

    Attributes
    ----------
    target : str
        The name of the target.
    holdout : str
        As passed.
    cold_axis : int or None
        The position of the cold axis.

    Examples
    --------
    >>> cells = Cells({"links": [[1, 0, 0], [0, 1, float("nan")]]})
    >>> len(cells), cells.indices.shape, float(cells.y.sum())
    (5, (5, 2), 2.0)
    """

    def __init__(
        self,
        datasets: Any,
        *,
        target: str | None = None,
        masks: Any = None,
        n_negatives: int | str = "auto",
        holdout: str = "missing",
        random_state: Any = 0,
        cold_axis: int | str | None = None,
    ) -> None:
        if holdout not in ("missing", "unlisted"):
            raise ValueError(f'`holdout` must be "missing" or "unlisted", not {holdout!r}.')
        if n_negatives not in ("auto", "all") and not (isinstance(n_negatives, numbers.Integral) and n_negatives >= 0):
            raise ValueError(f'`n_negatives` must be "auto", "all" or a whole number >= 0, not {n_negatives!r}.')
        remedy = "Compute it, or hold out rows of the frame and score them with predict_links(cells=frame)."
        reading.check_local(datasets, "`Cells`", remedy)
        self._is_lone = not reading.is_collection(datasets)
        self._datasets = reading.read_datasets(datasets, masks, target or reading.LONE_NAME)
        self.target = next(iter(self._datasets)) if target is None else target
        reading.check_names("target", {self.target: None}, self._datasets)
        self._given = {self.target: datasets} if self._is_lone else dict(datasets)
        self._datasets[self.target] = self._on_all_entities(self._target)
        reading.check_observed(self._target)
        self.holdout = holdout
        self.cold_axis = None if cold_axis is None else self._axis(cold_axis)

        box = self._target.local
        self._n_sampled_zeros = sampling.zeros_to_sample(box.summary, n_negatives)
        random = generator(random_state)
        self._cells, self._values = sampling.draw_samples(self.target, box, self._n_sampled_zeros, random)
        self._selected = np.arange(len(self._values))

    def _on_all_entities(self, target: Dataset) -> Dataset:
        """Add the entities that only side data mentions, so that `indices` are those of the fit."""
        labels = []
        for mode in target.modes:
            uses = [(d, axis) for d in self._datasets.values() for axis in range(d.ndim) if d.modes[axis] == mode]
            labels.append(None if mode is None else gather_entities(mode, uses).labels)
        return relabel(target, labels)

    @property
    def _target(self) -> Dataset:
        return self._datasets[self.target]

    def _axis(self, axis: int | str) -> int:
        target = self._target
        for names in (target.axes, target.modes):
            if names.count(axis) == 1:
                return names.index(axis)
        if axis in range(-target.ndim, target.ndim):
            return int(axis) % target.ndim
        names_or_numbers = [name or str(n) for n, name in enumerate(target.axes)]
        hint = choices(axis, names_or_numbers) if any(target.axes) else "Its axes have no names: pass a number."
        raise ValueError(f'"{self.target}" has {target.ndim} axes, and {axis!r} is not one of them. {hint}')

    @property
    def _has_unlisted_zeros(self) -> bool:
        return self._target.unlisted != "missing" and self._target.box.summary.n_zeros > 0

    @property
    def _is_sampled(self) -> bool:
        return self._n_sampled_zeros < self._target.box.summary.n_zeros

    @property
    def shape(self) -> tuple[int]:
        """The number of samples, as scikit-learn reads it."""
        return (len(self),)

    @property
    def indices(self) -> Array:
        """The position of each sample on each axis, of shape `(n, ndim)`."""
        return self._cells.take(self._selected, axis=1).T.astype(np.intp)

    @property
    def y(self) -> Array:
        """The value of each sample."""
        return self._values[self._selected]

    @property
    def sample_weight(self) -> Array:
        """The inverse of each sample's sampling rate: 1 for a link."""
        return np.where(self.y > 0, 1.0, self._target.box.summary.n_zeros / max(self._n_sampled_zeros, 1))

    def to_frame(self) -> pd.DataFrame:
        """Return the labels and the value of each sample, in sample order.

        Returns
        -------
        DataFrame
            A column for each axis (`axis_0` and so on where it has no name), and `value`.
        """
        target = self._target
        columns: dict[str, Any] = {}
        for axis, (positions, labels) in enumerate(zip(self.indices.T, target.labels, strict=True)):
            name = unused_name(target.axes[axis] or f"axis_{axis}", columns)
            columns[name] = positions if labels is None else labels.take(positions)
        return pd.DataFrame({**columns, unused_name("value", columns): self.y})

    def _visible(self) -> dict[str, Dataset]:
        """Return the datasets as a fit may see them."""
        held_out = np.ones(len(self._values), bool)
        held_out[self._selected] = False
        if not held_out.any():
            return dict(self._datasets)
        box, cells = self._target.local, self._cells.compress(held_out, axis=1)
        if self.cold_axis is not None:
            lost = np.zeros(box.shape[self.cold_axis], bool)
            lost[cells[self.cold_axis]] = True
            lost[self._cells[self.cold_axis, self._selected]] = False
            box, cells = hide_slices(box, self.cold_axis, lost), cells[:, ~lost[cells[self.cold_axis]]]
        box = box.zero(cells) if self.holdout == "unlisted" and self._has_unlisted_zeros else box.hide(cells)
        return {**self._datasets, self.target: replace(self._target, box=box)}

    def __len__(self) -> int:
        return len(self._selected)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._given[key]
        subset = copy.copy(self)
        subset._selected = np.atleast_1d(self._selected[key])
        return subset

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            'Cells is not an array. To feed a classifier, put CoupledTensorFactorizer(output="cells") before '
            "it in the pipeline; for the numbers, use cells.indices and cells.y."
        )

    def __repr__(self) -> str:
        n_links = np.count_nonzero(self.y)
        return f'<Cells: {len(self):,} samples of "{self.target}" {self._target.shape}, {n_links:,} of them links>'
