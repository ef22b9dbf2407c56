"""Datasets as a sequence of samples, which is what scikit-learn's splitters need."""

import copy
import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sklearn_gctf._random import generator
from sklearn_gctf._text import check_names, choices, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data import cutting
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.checks import check_is_target, check_observed
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels import naming
from sklearn_gctf.data.labels.alignment import gather_entities, onto
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.timeline import Window, check_clocks
from sklearn_gctf.errors import InputError, InputTypeError
from sklearn_gctf.evaluation import sampling
from sklearn_gctf.evaluation.holding_out import Subsets


class Cells(Samples):
    """Coupled datasets, seen as one sample for each observed cell of the target.

    Pass it wherever scikit-learn splits `X`. A subset, ``cells[rows]``, hides the other samples from
    the fit; side data stays whole. Samples are in a seeded, shuffled order. ``cells[name]`` returns a
    dataset as it was passed, with nothing hidden.

    In an undirected graph a cell and its mirror image are hidden together, and an entity that is held out whole
    loses every axis of its mode. If the target has a `time`, a subset that drops just its latest cells, as those of
    `TimeSplit` do, cuts every table with a `time` at the latest cell that it keeps.

    Parameters
    ----------
    datasets : dict or dataset
        As for `fit`.
    target : str, optional
        The dataset whose cells are the samples. By default, the first.
    masks : dict or mask, optional
        As for `fit`.
    modes : dict or tuple, optional
        As for the estimators, which then need not be told. If the target is symmetric in two axes of one mode, a
        cell and its mirror image are one sample.
    n_negatives : int, "auto" or "all", default="auto"
        How many observed zeros are samples; every link is one. "auto" takes all of up to a million
        zeros, and otherwise four for each link, at least 250,000. Zeros that are not samples stay
        observed in every fit.
    holdout : {"missing", "unlisted"}, default="missing"
        What a held-out sample is to the fit. AUC and average precision need "missing". Ranking metrics
        need "unlisted": the cell looks like any other that the data does not list.
    random_state : int, RandomState or None, default=0
        Seeds the sampling and the order.
    cold_axis : int, str or list of them, optional
        The axes whose slices are held out whole, as by `SliceKFold`: an entity of one that has lost all
        its samples is missing, with its unsampled zeros.
    cell_weights : dict or array-like, optional
        As for `fit`. They weight each fit, not the scorers.

    Attributes
    ----------
    target : str
        The name of the target.
    holdout : str
        As passed.
    cold_axis : int, tuple of int or None
        The position of the cold axis, or of each.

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
        modes: Any = None,
        n_negatives: int | str = "auto",
        holdout: str = "missing",
        random_state: Any = 0,
        cold_axis: int | str | Sequence[int | str] | None = None,
        cell_weights: Any = None,
    ) -> None:
        if holdout not in ("missing", "unlisted"):
            raise InputError(f'`holdout` must be "missing" or "unlisted", not {holdout!r}.', option="holdout")
        if n_negatives not in ("auto", "all") and not (isinstance(n_negatives, numbers.Integral) and n_negatives >= 0):
            raise InputError(
                f'`n_negatives` must be "auto", "all" or a whole number >= 0, not {n_negatives!r}.',
                option="n_negatives",
            )
        remedy = "Compute it, or hold out rows of the frame and score them with predict_links(cells=frame)."
        reading.check_local(datasets, "`Cells`", remedy)
        self.is_lone = not reading.is_collection(datasets)
        read = reading.read_collection(datasets, masks, reading.name_if_lone(target, modes), cell_weights)
        self.checked = {
            n: replace(read[n], modes=declared) for n, declared in naming.declared_modes(read, modes).items()
        }
        self.target = next(iter(self.checked)) if target is None else target
        check_names("target", {self.target: None}, self.checked)
        check_is_target(self.whole_target)
        self._given = {self.target: datasets} if self.is_lone else dict(datasets)
        # With the entities that only side data mentions, so that `indices` are those of the fit.
        self.checked[self.target] = _on_modes(self.whole_target, self.whole_target.modes, self.checked)
        check_observed(self.whole_target)
        check_clocks(self.checked)
        self.holdout = holdout
        self.cold_axes = () if cold_axis is None else self._axes(cold_axis)
        self.cold_axis = self.cold_axes[0] if len(self.cold_axes) == 1 else self.cold_axes or None

        # Two samples that are one link would leak into each other, so a single such link is evidence enough here.
        self.undirected = self.whole_target.measure_undirected(self.whole_target.modes, least_share=math.ulp(0))
        box = self.whole_target.local
        self._samples = sampling.draw_samples(self.target, box, n_negatives, self.undirected, generator(random_state))
        self._subsets: tuple[Array, ...] = (np.arange(len(self._samples.values), dtype=np.int64),)
        self._times = _first_times(self.whole_target, self._samples)

    @property
    def _selected(self) -> Array:
        return self._subsets[-1]

    def _axes(self, axes: Any) -> tuple[int, ...]:
        """Resolve one axis or several. A mode stands for its first axis."""
        resolved = tuple(map(self._axis, axes if pd.api.types.is_list_like(axes) else [axes]))
        if not resolved or len(set(resolved)) < len(resolved):
            raise InputError(f"Name at least one axis, and each once, not {axes!r}.")
        return resolved

    def _axis(self, axis: int | str) -> int:
        target = self.whole_target
        for names in (target.axes, target.modes):
            if isinstance(axis, str) and axis in names:
                return names.index(axis)
        if axis in range(-target.ndim, target.ndim):
            return int(axis) % target.ndim
        known = list(dict.fromkeys(name for name in (*target.axes, *target.modes) if name))
        hint = choices(axis, known) if known else "Its axes have no names."
        raise InputError(
            f'"{self.target}" has {target.ndim} axes, and {axis!r} is not one of them.',
            in_python=f"{hint} `Cells` cannot see the estimator's `modes`: pass them as Cells(modes=...), or give the "
            "axis by its number.",
            dataset=self.target,
            option="modes",
        )

    @property
    def _has_unlisted_zeros(self) -> bool:
        return self.whole_target.unlisted != "missing" and self.whole_target.box.summary.n_zeros > 0

    @property
    def shape(self) -> tuple[int]:
        """The number of samples, as scikit-learn reads it."""
        return (len(self),)

    @property
    def indices(self) -> Array:
        """The position of each sample on each axis, of shape `(n, ndim)`."""
        return self._samples.cells.take(self._selected, axis=1).T.astype(np.intp)

    @property
    def y(self) -> Array:
        """The value of each sample."""
        return self._samples.values[self._selected]

    @property
    def sample_weight(self) -> Array:
        """The inverse of each sample's sampling rate: 1 for a link."""
        return np.where(self.y != 0, 1.0, self._samples.zero_weight)

    def to_frame(self) -> pd.DataFrame:
        """Return the labels and the value of each sample, in sample order.

        Returns
        -------
        DataFrame
            A column for each axis (`axis_0` and so on where it has no name), and `value`.
        """
        target = self.whole_target
        columns: dict[str, Any] = {}
        for axis, (positions, labels) in enumerate(zip(self.indices.T, target.labels, strict=True)):
            mode = target.modes[axis] if target.modes.count(target.modes[axis]) == 1 else None
            name = unused_name(target.axes[axis] or mode or f"axis_{axis}", columns)
            columns[name] = positions if labels is None else labels.take(positions)
        return pd.DataFrame({**columns, unused_name("value", columns): self.y})

    @property
    def _is_whole(self) -> bool:
        return bool(np.bincount(self._selected, minlength=len(self._subsets[0])).all())

    def _has_whole_slices(self, axis: int) -> bool:
        """Tell whether this subset is of entities that the samples it was split from have nowhere else on an axis."""
        entities, before = self._samples.cells[axis], self._subsets[max(len(self._subsets) - 2, 0)]
        n_theirs = np.isin(entities[before], entities[self._selected]).sum()
        return len(self) < len(before) and (axis in self.cold_axes or n_theirs == len(self))

    def visible_target(self, fitted_modes: Sequence[str] = ()) -> Dataset:
        """Return the target as a fit may see it. The fit may know axes to be one mode that were not known here."""
        target, cells = self.whole_target, self._samples.cells
        if self._is_whole:
            return target
        modes: symmetry.Modes = target.modes
        if set(symmetry.same_mode_pairs(fitted_modes)) - set(symmetry.same_mode_pairs(modes)):
            modes = [mode if fitted_modes.count(mode) > 1 else None for mode in fitted_modes]
            old_labels = target.labels
            target = _on_modes(target, modes, {self.target: replace(target, modes=tuple(modes))})
            moves = zip(cells, old_labels, target.labels, strict=True)
            cells = np.array([row if old is None else positions_in(new, old)[row] for row, old, new in moves], np.int32)
        as_zeros = self.holdout == "unlisted" and self._has_unlisted_zeros
        past, other_splits = self._cuts()
        for steps in other_splits:
            subsets = Subsets(target.shape, cells, steps, self.whole_target.modes, self.cold_axes)
            target = subsets.held_out(modes, as_zeros).hide_from(target, modes)
        return target if past is None else cutting.before(target, past)

    def visible_sides(self) -> dict[str, Dataset]:
        """Return the other datasets as a fit may see them."""
        past, _ = self._cuts()
        sides = {name: dataset for name, dataset in self.checked.items() if name != self.target}
        for name, side in sides.items():
            if past is not None and side.events is not None and side.events.clock != ORDER:
                sides[name] = cutting.before(side, past)
        return sides

    def _cuts(self) -> tuple[Window | None, list[Sequence[Array]]]:
        """Find the earliest cut in time among the subsets that led to this one, and list the other splits."""
        if self._times is None:
            return None, [self._subsets]
        moments, others = [], []
        for before, after in itertools.pairwise(self._subsets):
            kept, dropped = self._times[after], self._times[np.setdiff1d(before, after)]
            last_kept, first_dropped = np.nanmax(kept, initial=-np.inf), np.nanmin(dropped, initial=np.inf)
            if -np.inf < last_kept < first_dropped < np.inf:
                moments.append(float(last_kept))
            else:
                others.append((before, after))
        return (Window(min(moments), np.inf), list(others)) if moments else (None, [self._subsets])

    def __len__(self) -> int:
        return len(self._selected)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._given[key]
        subset = copy.copy(self)
        subset._subsets = (*self._subsets, np.atleast_1d(self._selected[key]))
        return subset

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputTypeError(
            "Cells is not an array.",
            in_python='To feed a classifier, put CoupledTensorFactorizer(output="cells") before it in the pipeline; '
            "for the numbers, use cells.indices and cells.y.",
            option="output",
            value="cells",
        )

    def __repr__(self) -> str:
        n_links = np.count_nonzero(self.y)
        return f'<Cells: {len(self):,} samples of "{self.target}" {self.whole_target.shape}, {n_links:,} of them links>'


def _first_times(target: Dataset, samples: sampling.Draw) -> Array | None:
    """Return the time of each sample's first event, if the target is on a clock. An unlisted zero has NaN."""
    events = target.events
    if events is None or events.clock == ORDER:
        return None
    if target.unlisted == "zero":
        events = events.take(events.values != 0)
    return events.first_times(samples.cells)


def _on_modes(target: Dataset, modes: symmetry.Modes, datasets: Mapping[str, Dataset]) -> Dataset:
    """Give a target all the entities that some datasets have on its named modes."""
    labels = {}
    for mode in filter(None, dict.fromkeys(modes)):
        uses = [
            (dataset, axis)
            for dataset in datasets.values()
            for axis in range(dataset.ndim)
            if dataset.modes[axis] == mode
        ]
        labels[mode] = gather_entities(mode, uses).labels
    return onto(target, modes, [labels.get(mode or "") for mode in modes])
