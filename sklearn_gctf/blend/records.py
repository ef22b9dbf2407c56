"""A fitted `LinkPredictor` as plain values, and back. As for one model, nothing read is trusted."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.curves import Curve
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.plan import SUMMARY_COLUMNS, VERDICTS, Evidence, Gain, Plan, Verdict, Weights
from sklearn_gctf.blend.profile import DatasetProfile, Profile
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.blend.tally import Tally
from sklearn_gctf.blend.widths import LEVELS, N_TRAITS, Widths
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.persistence import schemas
from sklearn_gctf.persistence.encoders import fields
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.task import KINDS, Task
from sklearn_gctf.signals import kinds
from sklearn_gctf.signals.base import Signal

# The keys are the file format.
_TASK = "kind", "is_ranking", "low", "high", "unit"
_WEIGHTS = "new_modes", "slopes", "intercepts", "shares", "curves"
_DATASET = "n_links", "n_observed", "n_described", "value", "unlisted", "duplicates", "is_symmetric"
_GAIN = "mode", "without", "value", "std_error"
_VERDICT = "mode", "dataset", "word"
_WIDTHS = "mode", "is_unseen", "knots", "lows", "highs", "slopes", "intercept", "edges", "quantiles", "n_cells"


def to_record(predictor: FittedPredictor) -> dict[str, Any]:
    """Take a predictor apart."""
    plan, evidence = predictor.plan, predictor.plan.evidence
    return {
        "schema": schemas.to_record(predictor.schema),
        "task": fields(predictor.task, _TASK),
        "signals": [(signal.name, signal.to_record()) for signal in predictor.blend.signals],
        "is_new": predictor.is_new,
        "plan": {
            "recipes": [asdict(recipe) for recipe in plan.recipes],
            "weights": fields(plan.weights, _WEIGHTS),
            "seed": plan.seed,
            "summary": evidence.summary,
            "gains": [fields(gain, _GAIN) for gain in evidence.gains],
            "is_sampled": evidence.is_sampled,
            "period": evidence.period,
            "verdicts": evidence.verdicts and [fields(verdict, _VERDICT) for verdict in evidence.verdicts],
            "widths": [fields(widths, _WIDTHS) for widths in evidence.widths],
        },
        "profile": predictor.profile and _profile_to_record(predictor.profile),
        "data": predictor.data and predictor.data.to_record(predictor.schema),
        "tally": predictor.tally and predictor.tally.to_record(),
    }


def from_record(record: dict[str, Any]) -> FittedPredictor:
    """Put a predictor together, and check that its parts agree."""
    schema = schemas.from_record(record["schema"])
    layout = schema.layout()
    tally = Tally.from_record(record["tally"], layout) if record.get("tally") else None
    require((schema.links is None) == (tally is not None), "the links")
    types = {signal_type.name: signal_type for signal_type in kinds.SIGNALS}
    signals = tuple(types[name].from_record(of_signal, schema) for name, of_signal in record["signals"])
    require(signals and all(signal.scores.shape == layout.shape for signal in signals), "the signals")
    plan = _plan_from_record(record["plan"], signals, schema)

    is_new = record["is_new"]
    require(tuple(is_new) == plan.weights.new_modes and set(is_new) <= set(layout.modes), "the new entities")
    for mode, flags in is_new.items():
        require(flags.dtype == bool and flags.shape == (len(schema.entities[mode]),), "the new entities")
    by_axis = tuple(is_new.get(mode) for mode in layout.modes)
    blend = Blend(layout, signals, plan.weights, _task_from_record(record["task"]), by_axis)
    profile = record["profile"] and _profile_from_record(record["profile"], schema)
    data = FitData.from_record(record["data"], schema) if record.get("data") else None
    if plan.evidence.widths:
        _check_widths(plan.evidence.widths, layout.modes)
    return FittedPredictor(schema, plan, blend, profile, data, tally)


def _check_widths(by_kind: tuple[Widths, ...], modes: tuple[str, ...]) -> None:
    needed = {(None, False), *((mode, True) for mode in modes)}
    require(needed <= {(widths.mode, widths.is_unseen) for widths in by_kind}, "the intervals")
    for widths in by_kind:
        n_features, n_bands = N_TRAITS * len(modes) + max(len(widths.knots) - 1, 0), len(widths.edges) + 1
        require(widths.lows.shape == widths.highs.shape == widths.slopes.shape == (n_features,), "the intervals")
        require(widths.quantiles.shape == (n_bands, len(LEVELS)) and len(widths.n_cells) == n_bands, "the intervals")
        require(all(np.isfinite(numbers).all() for numbers in widths[2:]), "the intervals")


def _task_from_record(record: dict[str, Any]) -> Task:
    task = Task(**record)
    require(task.kind in KINDS and np.isfinite([task.low, task.high]).all(), "the task's values")
    require(task.low <= task.high and 0 < task.unit < np.inf, "the task's values")
    return task


def _plan_from_record(record: dict[str, Any], signals: tuple[Signal, ...], schema: Schema) -> Plan:
    plain_curves = record["weights"].get("curves", [None] * len(signals))  # a blend of lines alone may lack them
    weights = Weights(**record["weights"] | {"curves": tuple(curve and Curve(*curve) for curve in plain_curves)})
    n_rows, n_signals = 1 + len(weights.new_modes), len(signals)
    shapes = [(weights.slopes, (n_rows, n_signals)), (weights.intercepts, (n_rows,)), (weights.shares, (n_signals,))]
    for scales, heights in filter(None, weights.curves):
        require(scales.dtype == heights.dtype == np.float64 and (scales > 0).all(), "the curves")
        shapes += [(scales, (len(scales),)), (heights, (n_rows, len(scales)))]
    require(len(weights.curves) == n_signals, "the curves")
    for numbers, shape in shapes:
        require(numbers.shape == shape and np.isfinite(numbers).all(), "the weights")

    require(len(record["recipes"]) in (0, n_signals), "the recipes")
    recipes = tuple(signal.recipe_type(**plain) for signal, plain in zip(signals, record["recipes"], strict=False))

    gains = tuple(Gain(**plain) for plain in record["gains"])
    verdicts = None if record.get("verdicts") is None else tuple(Verdict(**plain) for plain in record["verdicts"])
    widths = tuple(Widths(**plain) for plain in record.get("widths", ()))
    evidence = Evidence(record["summary"], gains, record["is_sampled"], record.get("period"), verdicts, widths)
    measured = {(gain.mode, gain.without) for gain in gains}
    require(all(verdict[:2] in measured and verdict.word in VERDICTS for verdict in verdicts or ()), "the figures")
    require(evidence.period is None or (schema.target in schema.timelines and len(evidence.period) == 2), "the times")
    require(all(len(row) == len(SUMMARY_COLUMNS) for row in evidence.summary), "the figures")
    require(all(gain.without in (None, *schema.modes) for gain in evidence.gains), "the figures")
    return Plan(recipes, weights, record["seed"], evidence)


def _profile_to_record(profile: Profile) -> dict[str, Any]:
    return {
        "datasets": {name: fields(facts, _DATASET) for name, facts in profile.datasets.items()},
        "names": {mode: (names.index, names.tolist()) for mode, names in profile.names.items()},
        "doubts": profile.doubts,
        "updates": (profile.n_updates, profile.n_rows_of_plan),
        "readings": {name: dict(reading) for name, reading in profile.readings.items()},
    }


def _profile_from_record(record: dict[str, Any], schema: Schema) -> Profile:
    datasets = {name: DatasetProfile(**facts) for name, facts in record["datasets"].items()}
    names = {mode: pd.Series(texts, labels, object) for mode, (labels, texts) in record["names"].items()}
    require(set(datasets) == set(schema.modes) and set(names) <= set(schema.entities), "the facts")
    readings = {
        name: {str(flag): tuple(map(str, values)) for flag, values in reading.items()}
        for name, reading in record.get("readings", {}).items()
    }
    require(set(readings) <= set(schema.modes), "the facts")
    n_updates, n_rows_of_plan = map(int, record.get("updates", (0, 0)))
    return Profile(datasets, names, tuple(map(str, record.get("doubts", ()))), n_updates, n_rows_of_plan, readings)
