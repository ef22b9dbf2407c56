"""What the page opens with: its title, the one figure that a manager asks for, and the test that gave it."""

from typing import NamedTuple

from sklearn_gctf._text import visible
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.read.datasets import LONE_NAME
from sklearn_gctf.evaluation.list_judge import HIT_RATE
from sklearn_gctf.report.charts import Chart
from sklearn_gctf.report.evidence import Group, chart_of
from sklearn_gctf.report.words import figure, joined, percent, plural


class Lead(NamedTuple):
    """The answer in a sentence, the rivals in another, and both as a chart."""

    answer: str
    rivals: str
    chart: Chart | None


def title_of(predictor: FittedPredictor) -> str:
    """Name the question that the model answers."""
    schema, layout = predictor.schema, predictor.schema.layout()
    modes = list(dict.fromkeys(layout.modes))
    if not predictor.task.has_links:
        what = visible(schema.value_name or "value")
        title = f"the {what} to expect, by {joined([noun(mode) for mode in modes])}"
    elif predictor.task.is_ranking and len(modes) == len(layout.modes) == 2:
        axis = layout.longest_later_axis
        title = f"which {plural(modes[axis])} to suggest for each {noun(modes[1 - axis])}"
    else:
        title = f"which links are missing among {joined([plural(mode) for mode in modes])}"
    return title[0].upper() + title[1:] if schema.target == LONE_NAME else f"“{visible(schema.target)}”: {title}"


def lead_of(predictor: FittedPredictor, known: Group) -> Lead:
    """Word the plainest figure of the known entities."""
    if not known.contests:
        return Lead("There was too little data to test these predictions.", "", None)
    metric = next(metric for metric in (HIT_RATE, "AUC", "RMSE") if metric in known.contests)
    contest, in_words = known.contests[metric], figure if metric == "RMSE" else percent
    ours, modes = in_words(contest.ours.value), predictor.schema.target_modes
    if metric == "RMSE":
        answer = f"A prediction is typically off by {ours}."
    elif metric == "AUC":
        answer = f"Given a true link and a case that is none, the model picks the true one {ours} of the time."
    elif len(modes) != 2:
        answer = f"For {ours} of the hidden links, the right answer was in the model's top ten."
    else:
        answer = f"{ours} of the tested {plural(modes[0])} found something in their top ten."
    rivals = f"For a simple rule that is {in_words(contest.baseline.value)}"
    if contest.neighbours is not None:
        rivals += f", and for nearest neighbours {in_words(contest.neighbours.value)}"
    return Lead(answer, f"{rivals}.", chart_of(metric, contest, in_percent=metric != "RMSE"))


def hidden_part_in_words(predictor: FittedPredictor) -> str:
    """Say which part of the target the model had to predict."""
    schema, period = predictor.schema, predictor.plan.evidence.period
    timeline = schema.timelines.get(schema.target)
    if timeline is not None and timeline.clock == ORDER:
        owner = noun(schema.target_modes[0])
        return f"The last steps of each {owner} were hidden, and the model had to predict each from those before it."
    if timeline is None or period is None or schema.horizon is None:
        if predictor.task.has_links or predictor.data is None:
            return "Part of the main table was hidden at random, and the model had to predict it."
        return "Some values were hidden, in the pattern of those that are missing, and the model had to predict them."
    start, end = map(timeline.time_in_words, period)
    ahead = timeline.length_in_words(min(schema.horizon, period[1] - period[0]))
    return (
        f"The tested period runs from just after {start} to {end}. The model had to predict it, up to {ahead} ahead, "
        "from what came before."
    )
