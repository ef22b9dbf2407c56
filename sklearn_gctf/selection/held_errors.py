"""Learn the widths of intervals from the errors at held-out cells, each under the mix that its half did not choose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.optimize

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.widths import LEVELS, Traits, Widths, features_of
from sklearn_gctf.evaluation.folds import Group, ScoredCells
from sklearn_gctf.evaluation.judges import Sheet, Trial
from sklearn_gctf.problem.task import LINKS, Task
from sklearn_gctf.selection import mixing
from sklearn_gctf.selection.additive import Mix
from sklearn_gctf.selection.gains import Comparison
from sklearn_gctf.selection.mixing import FEWEST_LINKS, HALVES

_MOST_CELLS, _MOST_UNSEEN_CELLS = 40_000, 4000  # of one kind, over all the folds
# Training errors that are this small beside held-out ones tell of the mix, which will change, and not of the noise.
_INTERPOLATING = 0.5
_STAND_INS = 8  # whose mean score is that of an average newcomer
_KNOTS = 0.02, 0.25, 0.5, 0.75, 0.9, 0.98
_POWERS, _USUAL_LEVEL, _NARROWER = (1.0, 0.8, 0.6, 0.4), 0.9, 0.92
_ENDS = 0.01, 0.99
_PRIOR_CELLS = 20  # that hold each slope of the regression at zero
_LINKS_A_BAND, _MOST_BANDS = 40, 6


class _Errors(NamedTuple):
    """Some held-out cells of one kind."""

    predictions: Array
    traits: Array
    values: Array
    weights: Array
    halves: Array

    def keep(self, flags: Array) -> "_Errors":
        return _Errors(*(array[flags] for array in self))


@dataclass(frozen=True, eq=False)
class _FoldModel:
    """One fold's signals, under each half's mix."""

    trials: Mapping[int, Trial]
    mixes: Sequence[Mix]

    def scores(self, cells: Array, halves: Array) -> Array:
        """Score each cell by the mix of the half that it is not in."""
        scores = np.empty(cells.shape[1])
        for half, mix in enumerate(self.mixes):
            if (others := cells[:, halves != half]).size:
                scores[halves != half] = mix.at({number: self.trials[number].scores.at(others) for number in mix.terms})
        return scores

    def at_training_cells(self, task: Task, cells: Array) -> Array:
        """Predict cells that are in neither half."""
        return task.respond(self.scores(cells, np.zeros(cells.shape[1])))


def learn_widths(comparison: Comparison, random: np.random.Generator) -> tuple[Widths, ...]:
    """Return the widths for known entities, for each mode's new ones, and for its unseen ones. Links have none."""
    problem, exams = comparison.trials.sample.problem, comparison.exams
    task, modes = problem.task, problem.schema.target_modes
    if task.kind == LINKS:
        return ()
    mixes = {group: _calibrated(comparison, group, task) for group in exams}
    usual_error = _usual_error(exams[None].marks.cells, mixes[None], task)
    by_kind: dict[tuple[Group, bool], list[_Errors]] = {}
    n_folds = len(comparison.trials.splits)
    for fold, (split, trials) in enumerate(zip(comparison.trials.splits, comparison.tried.scores, strict=True)):
        training, known = split.of_sample, _FoldModel(trials, mixes[None])
        traits = Traits.of(training.target, task, partial(known.at_training_cells, task))
        traits = traits.with_counts_of(problem.target, task)
        if not task.has_links and traits.usual_error < _INTERPOLATING * usual_error:
            traits = traits.without_errors()
        for group, exam in exams.items():
            held = _thinned(exam.judge.by_fold[fold], _MOST_CELLS // n_folds)
            scores = _FoldModel(trials, mixes[group]).scores(held.cells, held.blocks % 2)
            by_kind.setdefault((group, False), []).append(_errors(held, task.respond(scores), traits))
        held = _thinned(exams[None].judge.by_fold[fold], _MOST_UNSEEN_CELLS // n_folds)
        for mode in dict.fromkeys(modes):
            others = np.flatnonzero(training.has_cells(mode))
            unseen, scores = _as_unseen(held, modes.index(mode), others, known, random)
            by_kind.setdefault((mode, True), []).append(_errors(unseen, task.respond(scores), traits))
    joined = {kind: _Errors(*map(np.concatenate, zip(*by_fold, strict=True))) for kind, by_fold in by_kind.items()}
    return tuple(_widths(*kind, errors, task) for kind, errors in joined.items())


def _calibrated(comparison: Comparison, group: Group, task: Task) -> list[Mix]:
    """Put each half's mix on the scale of the predictions."""
    mixes = []
    for blocks, mix in zip(HALVES, comparison.model[group].mixes, strict=True):
        cells = comparison.exams[group].marks.cells.among(blocks)
        mixes.append(mix.rescaled(*mixing.calibrate(task, mix.at(cells.scores), cells)))
    return mixes


def _usual_error(cells: Sheet, mixes: Sequence[Mix], task: Task) -> float:
    """Return the mean size of the held-out errors."""
    of_first, of_second = (task.respond(mix.at(cells.scores)) for mix in mixes)
    errors = np.abs(np.where(cells.blocks % 2, of_first, of_second) - cells.values)
    return float(errors.sum() / max(len(errors), 1))


def _thinned(held: ScoredCells, most: int) -> ScoredCells:
    """Keep the first of some shuffled cells."""
    return ScoredCells(*(array[..., :most] for array in held))


def _errors(held: ScoredCells, predictions: Array, traits: Traits) -> _Errors:
    return _Errors(predictions, traits.at(held.cells), held.values, held.weights, held.blocks % 2)


def _as_unseen(
    held: ScoredCells, axis: int, others: Array, model: _FoldModel, random: np.random.Generator
) -> tuple[ScoredCells, Array]:
    """Forget who each cell's entity on one axis is, and score it by the mean of some others in its place."""
    cells = np.tile(held.cells, _STAND_INS)
    cells[axis] = random.choice(others, cells.shape[1])
    scores = model.scores(cells, np.tile(held.blocks % 2, _STAND_INS)).reshape(_STAND_INS, -1).mean(axis=0)
    unseen = held.cells.copy()
    unseen[axis] = -1
    return held._replace(cells=unseen), scores


def _widths(mode: Group, is_unseen: bool, errors: _Errors, task: Task) -> Widths:
    """Fit the usual error. Each half's errors are measured against the other half's fit, or they would look small."""
    sizes, usual = np.abs(errors.values - errors.predictions), np.empty(len(errors.values))
    for half in (0, 1):
        is_in = errors.halves == half
        of_other = _regression(errors.keep(~is_in), task)
        usual[is_in] = of_other.usual_errors(errors.predictions[is_in], errors.traits[is_in])
    power = 1.0 if task.has_links or len(sizes) < FEWEST_LINKS else _power(sizes, usual)
    ratios = sizes / usual**power

    # Among counts, the many zeros would otherwise set the width for the few cells that matter.
    at_links = errors.predictions[errors.values != 0]
    n_bands = min(len(at_links) // _LINKS_A_BAND, _MOST_BANDS) if task.has_links else 1
    edges = (
        np.unique(np.quantile(at_links, np.arange(1, n_bands, dtype=np.int64) / n_bands))
        if n_bands > 1
        else np.empty(0)
    )
    bands = np.searchsorted(edges, errors.predictions)
    quantiles = [_quantiles(ratios[bands == band], errors.weights[bands == band]) for band in range(len(edges) + 1)]
    n_cells = np.bincount(bands, minlength=len(edges) + 1) * (len(ratios) >= FEWEST_LINKS)
    fitted = _regression(errors, task)
    fitted = fitted._replace(slopes=power * fitted.slopes, intercept=power * fitted.intercept)
    return fitted._replace(mode=mode, is_unseen=is_unseen, edges=edges, quantiles=np.array(quantiles), n_cells=n_cells)


def _power(sizes: Array, usual: Array) -> float:
    """Let the widths follow the usual errors as closely as leaves them narrower, on average, than one fixed width."""
    widths = {power: np.quantile(sizes / usual**power, _USUAL_LEVEL) * np.mean(usual**power) for power in _POWERS}
    narrow_enough = max(_NARROWER * np.quantile(sizes, _USUAL_LEVEL), min(widths.values()))
    return next(power for power, width in widths.items() if width <= narrow_enough)


def _quantiles(ratios: Array, weights: Array) -> Array:
    if not len(ratios):
        return np.zeros(len(LEVELS))
    order = np.argsort(ratios)
    return np.interp(LEVELS, weights[order].cumsum() / weights.sum(), ratios[order])


def _regression(errors: _Errors, task: Task) -> Widths:
    """Regress the logarithm of the mean error on a cell's features. The quantiles are yet to be filled in."""
    unit, nothing = (task.high - task.low) or 1.0, np.empty(0)
    if len(errors.values) < FEWEST_LINKS / 2:
        flat = np.zeros(errors.traits.shape[1])
        return Widths(None, False, nothing, flat, flat, flat, float(np.log(unit)), nothing, nothing, nothing)
    knots = np.quantile(errors.predictions, _KNOTS)
    if task.has_links and errors.values.any():
        knots = np.append(knots[::2], np.quantile(errors.predictions[errors.values != 0], _KNOTS))
    knots = np.unique(knots)
    features = features_of(errors.predictions, knots, errors.traits)
    lows, highs = np.quantile(features, _ENDS, axis=0)
    features = features.clip(lows, highs)
    centres, spreads = features.mean(axis=0), np.maximum(features.std(axis=0), 0.05)

    sizes = np.abs(errors.values - errors.predictions) / unit
    usual = float(np.average(sizes, weights=errors.weights)) or 1e-9
    inputs = np.column_stack([np.ones(len(sizes)), (features - centres) / spreads])
    # No error may be exactly zero, or the logarithm would run away.
    coefficients = _gamma_regression(inputs, sizes / usual + 0.01, errors.weights / errors.weights.mean())
    slopes = coefficients[1:] / spreads
    intercept = float(coefficients[0] - centres @ slopes + np.log(usual * unit))
    return Widths(None, False, knots, lows, highs, slopes, intercept, nothing, nothing, nothing)


def _gamma_regression(inputs: Array, sizes: Array, weights: Array) -> Array:
    """Fit the logarithm of the mean size. scikit-learn's regressor would warn the user where all sizes are alike."""
    priors = np.append(0, np.full(inputs.shape[1] - 1, _PRIOR_CELLS))

    def loss_and_gradient(coefficients: Array) -> tuple[float, Array]:
        logarithms = inputs @ coefficients
        ratios = sizes * np.exp(-logarithms.clip(-50))
        loss = weights @ (logarithms + ratios) + priors @ coefficients**2 / 2
        return loss / len(sizes), (inputs.T @ (weights * (1 - ratios)) + priors * coefficients) / len(sizes)

    return scipy.optimize.minimize(loss_and_gradient, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B").x
