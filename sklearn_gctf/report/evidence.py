"""How good the predictions are, and which side data helped."""

import math
from collections import defaultdict
from typing import NamedTuple

from sklearn_gctf._text import visible
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.blend.plan import CLEARLY, SUMMARY_COLUMNS, Gain
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.report.words import figure, joined, plural

METRICS = {
    "RMSE": ("Typical error", "How far a prediction is from the true value, in the data's own units. Lower is better."),
    "AUC": ("Right order", "How often a true link scores above something that is no link. A coin toss gives 0.5."),
    "average precision": (
        "Hits near the top",
        "Going down the ranking, the share that are true links. 1 is perfect.",
    ),
    "NDCG@10": ("Quality of the top ten", "1 if the hidden links head every list; 0 if none is in a top ten."),
    "MRR": ("Place of the right answer", "1 if the hidden link always comes first; 0.5 if second; 0.1 if tenth."),
}
_SLIGHT = 0.01  # of the model's figure


class Bar(NamedTuple):
    """A figure, with its ends and those of its margin of error as shares of the chart's width."""

    label: str
    text: str
    style: str
    span: tuple[float, float]
    margin: tuple[float, float]


class Chart(NamedTuple):
    """Some bars on one scale."""

    heading: str
    note: str
    bars: list[Bar]
    zero: float = 0.0


class Group(NamedTuple):
    """The figures for known entities, or for the new ones of a mode. It has no chart if they could not be measured."""

    who: str
    is_new: bool
    n_held_out: int
    verdict: str  # "better", "level", "worse" or "unmeasured"
    sentence: str
    against_baseline: list[Chart]
    of_sides: Chart | None
    helpful: list[str]


def baseline_in_words(predictor: FittedPredictor) -> str:
    """Say what the model is compared with."""
    if predictor.task.has_links and predictor.schema.target in predictor.schema.timelines:
        return "favours whatever has had the most links lately"
    if predictor.task.has_links:
        return "favours whatever has the most links already"
    modes = joined([f"each {noun(mode)}'s" for mode in dict.fromkeys(predictor.schema.target_modes)])
    return f"adds {modes} usual level to the overall average"


def hidden_part_in_words(predictor: FittedPredictor) -> str:
    """Say which part of the target the model had to predict."""
    schema, period = predictor.schema, predictor.plan.evidence.period
    timeline = schema.timelines.get(schema.target)
    if timeline is not None and timeline.clock == ORDER:
        owner = noun(schema.target_modes[0])
        return f"The last steps of each {owner} were hidden, and the model had to predict each from those before it."
    if timeline is None or period is None or schema.horizon is None:
        return "Part of the main table was hidden, and the model had to predict it."
    start, end = map(timeline.time_in_words, period)
    ahead = timeline.length_in_words(min(schema.horizon, period[1] - period[0]))
    return (
        f"The tested period runs from just after {start} to {end}. The model had to predict it, up to {ahead} ahead, "
        "from what came before."
    )


def groups(predictor: FittedPredictor) -> list[Group]:
    """Measure the known entities, then the new ones of each mode."""
    rows = [dict(zip(SUMMARY_COLUMNS, row, strict=True)) for row in predictor.plan.evidence.summary]
    measured = []
    for mode in (None, *predictor.is_new):
        suffix = f", new {mode}" if mode is not None and len(predictor.is_new) > 1 else ""
        by_metric = defaultdict(list)  # the first is the one that the gains are in
        for row in rows:
            if (row["entities"] == "new") == (mode is not None) and row["metric"].endswith(suffix):
                by_metric[row["metric"].removesuffix(suffix)].append(row)
        known = joined([plural(its_mode) for its_mode in dict.fromkeys(predictor.schema.target_modes)])
        who = f"known {known}" if mode is None else f"new {plural(mode)}"
        measured.append(
            _group(
                who, mode is not None, by_metric, [gain for gain in predictor.plan.evidence.gains if gain.mode == mode]
            )
        )
    return measured


def _group(who: str, is_new: bool, by_metric: dict[str, list[dict]], gains: list[Gain]) -> Group:
    metric, (baseline, model, *_) = next(iter(by_metric.items()))
    if math.isnan(model["value"]):
        return Group(
            who, is_new, model["n_links"], "unmeasured", "could not be measured: too little data", [], None, []
        )
    verdict, name = _verdict(gains[0]), METRICS[metric][0].lower()
    comparison = {"better": "beats", "level": "is no better than", "worse": "is worse than"}[verdict]
    sentence = f"{comparison} the simple rule on {name}: {figure(model['value'])} against {figure(baseline['value'])}"
    charts = [_against_baseline(its_metric, *rows[:2]) for its_metric, rows in by_metric.items()]
    helpful = [f"“{visible(str(gain.without))}”" for gain in gains[1:] if _verdict(gain) == verdict == "better"]
    of_sides = _of_sides(who, metric, by_metric[metric], gains[1:]) if gains[1:] else None
    return Group(who, is_new, model["n_links"], verdict, sentence, charts, of_sides, helpful)


def _verdict(gain: Gain) -> str:
    if not abs(gain.value) > CLEARLY * gain.std_error:  # which a NaN is not
        return "level"
    return "better" if gain.value > 0 else "worse"


def _margin(error: float) -> float:
    return CLEARLY * error if math.isfinite(error) else 0.0


def _against_baseline(metric: str, baseline: dict, model: dict) -> Chart:
    widest = max(row["value"] + _margin(row["std_error"]) for row in (baseline, model))
    full = (1.1 * widest or 1) if metric == "RMSE" else 1

    def bar(label: str, style: str, row: dict) -> Bar:
        value, margin = row["value"] / full, _margin(row["std_error"]) / full
        return Bar(label, figure(row["value"]), style, (0, value), (max(value - margin, 0), min(value + margin, 1)))

    title, note = METRICS[metric]
    return Chart(f"{title} ({metric})", note, [bar("This model", "ours", model), bar("Simple rule", "plain", baseline)])


def _of_sides(who: str, metric: str, rows: list[dict], gains: list[Gain]) -> Chart:
    value, *others = (row["value"] for row in rows[1:])
    low = min(0, *(gain.value - _margin(gain.std_error) for gain in gains))
    high = max(5 * _SLIGHT * value, *(gain.value + _margin(gain.std_error) for gain in gains))

    def place(gain: float) -> float:
        return (gain - low) / ((high - low) or 1)

    bars = []
    for gain, without in zip(gains, others, strict=True):
        verdict, margin = _verdict(gain), _margin(gain.std_error)
        words = {"better": "helps", "level": "no clear effect", "worse": "harms"}[verdict]
        if verdict != "level" and abs(gain.value) < _SLIGHT * value:
            words += " a little"
        span = place(min(gain.value, 0)), place(max(gain.value, 0))
        text = f"{words}: {figure(without)} without it"
        bars.append(
            Bar(
                visible(str(gain.without)),
                text,
                verdict,
                span,
                (place(gain.value - margin), place(gain.value + margin)),
            )
        )
    return Chart(f"For {who}", f"{METRICS[metric][0]} with all the tables: {figure(value)}.", bars, place(0))
