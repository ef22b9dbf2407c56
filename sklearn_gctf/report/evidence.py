"""How good the predictions are, and which side data helped."""

import math
from collections import defaultdict
from typing import NamedTuple

from sklearn_gctf._text import visible
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.blend.plan import CLEARLY, HELPS, HURTS, LEAKS, MODEL, NO_CLEAR_EFFECT, REDUNDANT, VERDICTS, Gain
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.evaluation.list_judge import HIT_RATE
from sklearn_gctf.report.charts import Bar, Chart, Figure, margin_of
from sklearn_gctf.report.words import figure, joined, percent, plural
from sklearn_gctf.signals.rivals import NEIGHBOURS

METRICS = {
    "RMSE": ("Typical error", "How far a prediction is from the true value, in the data's own units. Lower is better."),
    "AUC": ("Right order", "How often a true link scores above something that is no link. A coin toss gives 0.5."),
    "average precision": (
        "Hits near the top",
        "Going down the ranking, the share that are true links. 1 is perfect.",
    ),
    "NDCG@10": ("Quality of the top ten", "1 if the hidden links head every list; 0 if none is in a top ten."),
    "MRR": ("Place of the right answer", "1 if the hidden link always comes first; 0.5 if second; 0.1 if tenth."),
    HIT_RATE: ("Something in the top ten", "The share of the lists that have a hidden link among their first ten."),
}
_STYLES = {HELPS: "better", HURTS: "worse", LEAKS: "worse", REDUNDANT: "level", NO_CLEAR_EFFECT: "level"}
_SLIGHT = 0.01  # of the model's figure


class Contest(NamedTuple):
    """The figures of the model and of the simple rivals, in one metric."""

    ours: Figure
    baseline: Figure
    neighbours: Figure | None  # None for a model that an earlier release saved


class Group(NamedTuple):
    """The figures for known entities, or for the new ones of a mode. It has none if they could not be measured."""

    who: str
    n_held_out: int
    verdict: str  # "better", "level", "worse" or "unmeasured"
    sentence: str
    contests: dict[str, Contest]  # the first is in the metric of the gains
    of_sides: Chart | None
    side_verdicts: dict[str, str]


def baseline_in_words(predictor: FittedPredictor) -> str:
    """Say what the model is compared with."""
    if predictor.task.has_links and predictor.schema.target in predictor.schema.timelines:
        return "favours whatever has had the most links lately"
    if predictor.task.has_links:
        return "favours whatever has the most links already"
    modes = joined([f"each {noun(mode)}'s" for mode in dict.fromkeys(predictor.schema.target_modes)])
    return f"adds {modes} usual level to the overall average"


def groups(predictor: FittedPredictor) -> list[Group]:
    """Measure the known entities, then the new ones of each mode."""
    return [_group(predictor, mode) for mode in (None, *predictor.is_new)]


def _group(predictor: FittedPredictor, mode: str | None) -> Group:
    known = joined([plural(its_mode) for its_mode in dict.fromkeys(predictor.schema.target_modes)])
    who = f"known {known}" if mode is None else f"new {plural(mode)}"
    by_metric, n_held_out = _figures_of(predictor, mode)
    metric, by_model = next(iter(by_metric.items()))
    if math.isnan(by_model[MODEL].value):
        return Group(who, n_held_out, "unmeasured", "could not be measured: too little data", {}, None, {})

    contests = {
        its_metric: Contest(its[MODEL], next(iter(its.values())), its.get(NEIGHBOURS))
        for its_metric, its in by_metric.items()
    }
    over_baseline, *gains = (gain for gain in predictor.plan.evidence.gains if gain.mode == mode)
    verdict, (ours, baseline, neighbours) = _by_its_error(over_baseline, "better", "level", "worse"), contests[metric]
    comparison = {"better": "beats", "level": "is no better than", "worse": "is worse than"}[verdict]
    sentence = f"{comparison} the simple rule on {METRICS[metric][0].lower()}: "
    sentence += f"{figure(ours.value)} against {figure(baseline.value)}"
    if neighbours is not None:
        sentence += f", and {figure(neighbours.value)} for nearest neighbours"

    verdicts = _side_verdicts(predictor, mode, gains)
    gains = [gain for gain in gains if gain.without in verdicts]
    of_sides = _of_sides(who, metric, by_model, gains, verdicts) if gains else None
    return Group(who, n_held_out, verdict, sentence, contests, of_sides, verdicts)


def _figures_of(predictor: FittedPredictor, mode: str | None) -> tuple[dict[str, dict[str, Figure]], int]:
    """Return one group's rows of the summary, by metric and model, and its number of held-out links."""
    suffix = f", new {mode}" if mode is not None and len(predictor.is_new) > 1 else ""
    by_metric: dict[str, dict[str, Figure]] = defaultdict(dict)
    n_held_out = 0
    for entities, model, metric, value, std_error, n_links in predictor.plan.evidence.summary:
        if (entities == "new") == (mode is not None) and metric.endswith(suffix):
            by_metric[metric.removesuffix(suffix)][model] = Figure(value, std_error)
            n_held_out = n_links
    return by_metric, n_held_out


def _by_its_error(gain: Gain, ahead: str, level: str, behind: str) -> str:
    if not abs(gain.value) > CLEARLY * gain.std_error:  # which a NaN is not
        return level
    return ahead if gain.value > 0 else behind


def _side_verdicts(predictor: FittedPredictor, mode: str | None, gains: list[Gain]) -> dict[str, str]:
    """Return the verdicts of `gains_`. A model that was saved without them has only its gains to go by."""
    verdicts = predictor.plan.evidence.verdicts
    if verdicts is None:
        return {str(gain.without): _by_its_error(gain, HELPS, NO_CLEAR_EFFECT, HURTS) for gain in gains}
    return {verdict.dataset: verdict.word for verdict in verdicts if verdict.mode == mode}


def _of_sides(who: str, metric: str, by_model: dict[str, Figure], gains: list[Gain], verdicts: dict[str, str]) -> Chart:
    value = by_model[MODEL].value
    low = min(0, *(gain.value - margin_of(gain.std_error) for gain in gains))
    high = max(5 * _SLIGHT * value, *(gain.value + margin_of(gain.std_error) for gain in gains))

    def place(gain: float) -> float:
        return (gain - low) / ((high - low) or 1)

    bars = []
    for _, side, gain, std_error in gains:
        verdict, margin = verdicts[str(side)], margin_of(std_error)
        degree = " a little" * (verdict in (HELPS, HURTS) and abs(gain) < _SLIGHT * value)
        text = f"{verdict}{degree}: {figure(by_model[f'without {side}'].value)} without it"
        span, error = (place(min(gain, 0)), place(max(gain, 0))), (place(gain - margin), place(gain + margin))
        bars.append(Bar(visible(str(side)), text, _STYLES[verdict], span, error))
    return Chart(f"For {who}", f"{METRICS[metric][0]} with all the tables: {figure(value)}.", bars, place(0))


def chart_of(metric: str, contest: Contest, in_percent: bool = False) -> Chart:
    """Draw the model beside the simple rivals."""
    named = zip(("This model", "Simple rule", "Nearest neighbours"), contest, strict=True)
    figures = {label: its for label, its in named if its is not None}
    widest = max(its.value + margin_of(its.std_error) for its in figures.values())
    full = (1.1 * widest or 1) if metric == "RMSE" else 1
    bars: list[Bar] = []
    for label, (value, std_error) in figures.items():
        text, style = percent(value) if in_percent else figure(value), "plain" if bars else "ours"
        ends = max(value - margin_of(std_error), 0) / full, min((value + margin_of(std_error)) / full, 1)
        bars.append(Bar(label, text, style, (0, value / full), ends))
    title, note = METRICS[metric]
    return Chart(title if in_percent else f"{title} ({metric})", note, bars)


def side_sentences(measured: list[Group]) -> list[tuple[str, str, str]]:
    """Say what to do with each side table: its name, a style, and a sentence."""
    by_side: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for group in measured:
        for side, verdict in group.side_verdicts.items():
            by_side[side][verdict].append(group.who)
    sentences = []
    for side, by_verdict in by_side.items():
        verdict = next(verdict for verdict in VERDICTS if verdict in by_verdict)
        who = ", and for ".join(by_verdict[verdict])
        sentence = {
            LEAKS: "leaks: it holds the answers themselves. Leave it out, and fit again.",
            HELPS: f"helps, for {who}. Keep it.",
            HURTS: f"hurts, for {who}. Leave it out.",
            REDUNDANT: "is redundant: it adds nothing to the other tables about the same things, which help together.",
            NO_CLEAR_EFFECT: "has no clear effect. If it costs anything, try doing without it.",
        }[verdict]
        sentences.append((visible(side), _STYLES[verdict], sentence))
    return sentences
