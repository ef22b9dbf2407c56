"""The table of held-out figures, each from cells that did not choose the weights that it measures."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.results.profile import CLEARLY
from sklearn_gctf.selection.judges import Figures, Judge, Trials
from sklearn_gctf.selection.mixing import FEWEST_LINKS, HALVES

MODEL = "LinkPredictor"


class Measured(NamedTuple):
    """One group of entities: its judge, and the figures of the baseline, the model, and each ablation of it."""

    judge: Judge
    by_model: Mapping[str, Figures]

    @property
    def n_links(self) -> int:
        """The held-out links."""
        return int(self.judge.link_counts.sum())

    @property
    def is_valid(self) -> bool:
        """Whether there are enough of them, and zeros to compare them with."""
        return self.n_links >= FEWEST_LINKS and bool(np.isfinite(self.judge.merit(self.by_model[MODEL])).all())

    def beats(self, baseline: str) -> bool:
        """Tell whether the model is clearly ahead of another on the same cells."""
        gain = self.judge.merit(self.by_model[MODEL]) - self.judge.merit(self.by_model[baseline])
        return bool(gain[0] > CLEARLY * gain[1:].std())

    def gain_over(self, rival: str) -> tuple[float, float]:
        """Return the model's lead in the first metric, and its standard error. Both saw the same resamples."""
        if not self.is_valid:
            return np.nan, np.nan
        metric, ours = next(iter(self.by_model[MODEL].items()))
        gain = (ours - self.by_model[rival][metric]) * (-1 if metric == "RMSE" else 1)
        return float(gain[0]), float(gain[1:].std())


def crossed(judge: Judge, trials: Trials, by_half: Array, weightings: Array) -> Figures:
    """Measure each half's mix on the other half, and average the two, under each weighting."""
    used = np.flatnonzero(by_half.any(axis=0)).tolist()
    both = np.hstack([half[:, None] * weightings for half in HALVES[::-1]])
    figures = judge.figures([[members[n] for n in used] for members in trials], by_half[:, used], both)
    n, counts = weightings.shape[1], judge.link_counts @ both
    shares = counts.reshape(2, n) / np.maximum(counts[:n] + counts[n:], 1e-300)
    return {
        name: np.sum(shares * np.where(shares > 0, [own[0, :n], own[1, n:]], 0), axis=0)
        for name, own in figures.items()
    }


def summarise(target: str, baseline: str, groups: Mapping[str | None, Measured]) -> list[tuple[Any, ...]]:
    """List the table's rows, and warn if it has gaps or shows no gain."""
    rows: list[tuple[Any, ...]] = []
    for mode, group in groups.items():
        which = f", new {mode}" if mode is not None and len(groups) > 2 else ""
        for metric in group.by_model[MODEL]:
            for model, figures in group.by_model.items():
                numbers = (figures[metric][0], figures[metric][1:].std()) if group.is_valid else (np.nan, np.nan)
                rows.append(
                    ("known" if mode is None else "new", model, metric + which, *map(float, numbers), group.n_links)
                )
    if scarce := [f"new {quoted([m])}" if m else "known" for m, group in groups.items() if not group.is_valid]:
        warnings.warn(
            InputWarning(
                f'"{target}" has too few links to measure the model for {" and ".join(scarce)} entities: that takes '
                f"{FEWEST_LINKS} held-out ones and, for links, some zeros. Those predictions are a plain average of "
                "the candidates.",
                in_python="Their figures in `summary_` are NaN.",
                dataset=target,
            ),
            stacklevel=2,
        )
    valid = [group for group in groups.values() if group.is_valid]
    if valid and not any(group.beats(baseline) for group in valid):
        warnings.warn(
            InputWarning(
                f'Nothing beat the baseline ({baseline}) on held-out cells of "{target}" by more than chance would, '
                "so the predictions may say no more than it does.",
                "More links or other side data may help.",
                in_python="See `summary_`.",
                dataset=target,
            ),
            stacklevel=2,
        )
    return rows
