"""Fit the function by which each signal enters the blend, on the held-out cells of one group."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.blend import curves
from sklearn_gctf.selection.losses import BlendLoss
from sklearn_gctf.selection.newton import bounded_step
from sklearn_gctf.signals.base import Entry

_SLOPE_SPREAD, _HEIGHT_SPREAD, _INTERCEPT_SPREAD = 0.25, 3.0, 10.0  # of the normal priors
_STEP_SPREAD = 6.0  # of the prior on one change to a fitted mix
_MOST_STEPS, _LITTLE = 30, 0.2  # Newton steps, and the gain in log-likelihood at which they stop


class Term(NamedTuple):
    """The function of one signal: a line, plus a curve."""

    slope: float
    scales: Array = np.empty(0)
    heights: Array = np.empty(0)

    def at(self, scores: Array) -> Array:
        """Apply it."""
        line = self.slope * scores.astype(np.float64)
        return line + curves.curve_at(scores, self.scales, self.heights) if len(self.scales) else line


class Mix(NamedTuple):
    """An intercept, and the function of each signal that has one, by its number."""

    intercept: float
    terms: Mapping[int, Term]

    def at(self, scores: Mapping[int, Array]) -> Array:
        """Blend the signals' scores."""
        return np.asarray(self.intercept + sum(term.at(scores[number]) for number, term in self.terms.items()))

    def rescaled(self, slope: float, intercept: float) -> "Mix":
        """Pass its result through a line."""
        terms = {n: Term(slope * term.slope, term.scales, slope * term.heights) for n, term in self.terms.items()}
        return Mix(slope * self.intercept + intercept, terms)


class Lesson(NamedTuple):
    """Some held-out cells to learn from."""

    scores: Mapping[int, Array]  # of each signal
    is_link: Array
    loss: BlendLoss
    intercept_spread: float = _INTERCEPT_SPREAD  # of the priors that it calls for
    slope_spread: float = _SLOPE_SPREAD


class _Coefficient(NamedTuple):
    """One number of the fit, with its prior and its lower bound."""

    signal: int | None  # None for the intercept
    scale: float | None  # None for a slope
    centre: float
    spread: float
    lowest: float = -np.inf


def first_guess(entries: Mapping[int, Entry], baseline: int) -> Mix:
    """Return the mix for when nothing is known: the plain average of the estimates but the baseline."""
    estimates = [n for n, entry in entries.items() if entry == Entry.ESTIMATE and n != baseline] or [baseline]
    terms = {number: Term(1 / len(estimates)) for number in estimates}
    return Mix(0.0, terms | _fixed_terms(entries))


def _fixed_terms(entries: Mapping[int, Entry]) -> dict[int, Term]:
    return {number: Term(1.0) for number, entry in entries.items() if entry == Entry.FIXED}


def fit_mix(
    lessons: Sequence[Lesson], entries: Mapping[int, Entry], guess: Mix, least_slopes: Mapping[int, float], start: Mix
) -> Mix:
    """Find the likeliest mix of some signals, under a prior around a `guess`. Some estimates must keep a slope."""
    coefficients = [_Coefficient(None, None, 0.0, min(lesson.intercept_spread for lesson in lessons))]
    slope_spread = min(lesson.slope_spread for lesson in lessons)
    for number, entry in entries.items():
        centre = guess.terms[number].slope if number in guess.terms else 0.0
        if entry == Entry.FIXED:
            continue
        if entry == Entry.ESTIMATE:
            coefficients.append(_Coefficient(number, None, centre, slope_spread, least_slopes.get(number, 0.0)))
        elif entry == Entry.LINE:
            coefficients.append(_Coefficient(number, None, 0.0, 1.0))
        else:
            at_links = np.concatenate([lesson.scores[number][lesson.is_link] for lesson in lessons])
            scales = curves.scales_for(at_links if at_links.any() else lessons[0].scores[number])
            lowest = 0.0 if entry in (Entry.RISING, Entry.CHANCE) else -np.inf
            coefficients += [_Coefficient(number, scale, 0.0, _HEIGHT_SPREAD, lowest) for scale in scales.tolist()]
            if entry == Entry.CHANCE:
                coefficients.append(_Coefficient(number, None, 0.0, _HEIGHT_SPREAD, lowest))

    fixed = _fixed_terms(entries)
    offsets = [Mix(0.0, fixed).at(lesson.scores) for lesson in lessons]
    fitted = _minimise(lessons, offsets, coefficients, [_value_in(start, coefficient) for coefficient in coefficients])
    terms = dict(fixed)
    for number in entries.keys() - fixed.keys():
        its = {
            one.scale: value
            for one, value in zip(coefficients, fitted.tolist(), strict=True)
            if one.signal == number and value
        }
        if its:
            slope = its.pop(None, 0.0)
            terms[number] = Term(slope, np.array(list(its), np.float64), np.array(list(its.values()), np.float64))
    return Mix(float(fitted[0]), dict(sorted(terms.items())))


def step_from(mix: Mix, lesson: Lesson, entries: Mapping[int, Entry], share: float) -> Mix:
    """Go a share of one Newton step from a mix towards the likeliest, on the same lines and steps. The level stays."""
    coefficients = []
    for number, term in mix.terms.items():
        lowest = 0.0 if entries[number] in (Entry.ESTIMATE, Entry.RISING, Entry.CHANCE) else -np.inf
        if term.slope and entries[number] != Entry.FIXED:  # which at most halves, so that no factor model drops out
            spread = _STEP_SPREAD / (float(lesson.scores[number].std()) or 1)
            coefficients.append(_Coefficient(number, None, term.slope, spread, lowest + term.slope / 2))
        steps = zip(term.scales.tolist(), term.heights.tolist(), strict=True)
        coefficients += [_Coefficient(number, scale, height, _STEP_SPREAD, lowest) for scale, height in steps]
    point, spreads, lowest_values = np.array([coefficient[2:] for coefficient in coefficients]).T
    scores, columns = mix.at(lesson.scores), _columns(lesson, coefficients)
    gradient, hessian = lesson.loss.derivatives(scores, columns)
    least = np.minimum(lowest_values - point, 0)
    step = bounded_step(share * gradient, hessian + np.diag(spreads**-2), least)
    if not lesson.loss.value(scores + step @ columns) < lesson.loss.value(scores):
        return mix

    values, terms = iter((point + step).tolist()), {}
    for number, term in mix.terms.items():
        slope = next(values) if term.slope and entries[number] != Entry.FIXED else term.slope
        terms[number] = Term(slope, term.scales, np.array([next(values) for _ in term.scales]))
    return Mix(mix.intercept, terms)


def _value_in(mix: Mix, coefficient: _Coefficient) -> float:
    """Return the value that a mix gives a coefficient."""
    if coefficient.signal is None:
        return mix.intercept
    term = mix.terms.get(coefficient.signal, Term(0.0))
    if coefficient.scale is None:
        return term.slope
    # On other cells a signal gets slightly other scales, each of which is at least twice the one before.
    return float(term.heights[np.abs(np.log2(term.scales / coefficient.scale)) < 0.5].sum())


def _columns(lesson: Lesson, coefficients: Sequence[_Coefficient]) -> Array:
    """Return what each coefficient multiplies, as a row."""
    columns = np.ones((len(coefficients), len(lesson.is_link)), np.result_type(*lesson.scores.values()))
    for column, (signal, scale, *_) in zip(columns, coefficients, strict=True):
        if signal is not None:
            scores = lesson.scores[signal]
            column[:] = scores if scale is None else scores / (np.abs(scores) + scale)
    return columns


def _minimise(
    lessons: Sequence[Lesson], offsets: Sequence[Array], coefficients: Sequence[_Coefficient], start: Sequence[float]
) -> Array:
    """Take Newton steps within the bounds, each shortened until the objective falls."""
    centres, spreads, lowest = np.array([coefficient[2:] for coefficient in coefficients]).T
    columns = [_columns(lesson, coefficients) for lesson in lessons]

    def evaluate(point: Array) -> tuple[list[Array], float]:
        scores = [
            offset + (point.astype(its.dtype) @ its).astype(np.float64)
            for offset, its in zip(offsets, columns, strict=True)
        ]
        loss = sum(lesson.loss.value(its_scores) for lesson, its_scores in zip(lessons, scores, strict=True))
        return scores, loss + float(np.sum(((point - centres) / spreads) ** 2)) / 2

    point = np.maximum(start, lowest)
    scores, objective = evaluate(point)
    for _ in range(_MOST_STEPS):
        gradient, hessian = (point - centres) / spreads**2, np.diag(spreads**-2)
        for lesson, its_scores, its_columns in zip(lessons, scores, columns, strict=True):
            of_lesson = lesson.loss.derivatives(its_scores, its_columns)
            gradient, hessian = gradient + of_lesson[0], hessian + of_lesson[1]
        step = bounded_step(gradient, hessian, lowest - point)
        for length in 0.5 ** np.arange(12, dtype=np.int64):
            trial = np.maximum(point + length * step, lowest)
            trial_scores, trial_objective = evaluate(trial)
            if trial_objective < objective:
                break
        else:
            break
        gain, point, scores, objective = objective - trial_objective, trial, trial_scores, trial_objective
        if gain < _LITTLE:
            break
    return np.where(np.abs(point) > 1e-9, point, 0)
