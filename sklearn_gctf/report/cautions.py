"""What not to trust: first what this data shows, then what holds for any."""

from collections.abc import Iterator

from sklearn_gctf._text import count, visible
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.evaluation.judges import LOWER_IS_BETTER
from sklearn_gctf.report.evidence import Group
from sklearn_gctf.report.examples import Lists
from sklearn_gctf.report.inputs import FEW, unit
from sklearn_gctf.report.words import cell_word, joined, plural

_FEW_HELD_OUT, _MANY, _MOST = 200, 0.2, 0.5

Caution = tuple[str, str]
"""A short heading, and why."""


def cautions(predictor: FittedPredictor, groups: list[Group], lists: Lists) -> list[Caution]:
    """List them, the gravest first."""
    doubts = (
        [("The data as it stands", visible(doubt)) for doubt in predictor.profile.doubts] if predictor.profile else []
    )
    return [*doubts, *_of_figures(predictor, groups), *_of_data(predictor, lists), *_of_any_model(predictor)]


def _of_figures(predictor: FittedPredictor, groups: list[Group]) -> Iterator[Caution]:
    for group in groups:
        if group.verdict == "unmeasured":
            yield (
                f"Predictions for {group.who}",
                "There was too little data to test them. They may be no better than guesses.",
            )
        elif group.verdict != "better":
            yield f"Predictions for {group.who}", "In the test they were not clearly better than the simple rule."
    if behind := [group.who for group in groups if _is_behind_neighbours(group)]:
        yield "That it is worth its cost", f"For {joined(behind)}, nearest neighbours did better in the test."
    if gapped := [plural(mode) for mode in predictor.is_new if mode in predictor.schema.ordered]:
        yield (
            f"The exact error for whole {joined(gapped)}",
            "The test had to hide more of them beside those that are missing, which left it fewer neighbours. So its "
            "figure, and the intervals around predictions, may err on the cautious side.",
        )
    if few := [group.who for group in groups if group.verdict != "unmeasured" and group.n_held_out < _FEW_HELD_OUT]:
        yield "Small differences", f"The test was small for {joined(few)}, so other data would give other figures."
    described = {mode for side in predictor.schema.sides for mode in predictor.schema.modes[side]}
    described.update(predictor.schema.ordered)
    if untested := [plural(mode) for mode in dict.fromkeys(predictor.schema.target_modes) if mode not in described]:
        yield (
            f"New {joined(untested)}",
            "No side table describes them, so until they have data, each gets the same average prediction.",
        )


def _is_behind_neighbours(group: Group) -> bool:
    metric, contest = next(iter(group.contests.items()), ("", None))
    if contest is None or contest.neighbours is None:
        return False
    lead = contest.ours.value - contest.neighbours.value
    return (-lead if metric in LOWER_IS_BETTER else lead) < -contest.ours.std_error


def _of_data(predictor: FittedPredictor, lists: Lists) -> Iterator[Caution]:
    modes = predictor.schema.modes
    for mode, n_cells in predictor.count_cells().items():
        if (share := (n_cells < FEW).mean()) > _MANY:
            why = (
                f"{share:.0%} of them have fewer than {FEW} {unit(predictor)}s, and predictions for those are "
                "less sure."
            )
            yield f"Little-known {plural(mode)}", why
    for name in (name for name in modes if name != predictor.schema.target and name not in predictor.schema.encoders):
        stayed_whole = not predictor.schema.is_cut_with_target(name)
        if stayed_whole and len(modes[name]) > 1 and set(modes[name]) <= set(modes[predictor.schema.target]):
            yield (
                f"“{visible(name)}”, if it was made from “{visible(predictor.schema.target)}”",
                "It is about the same things, and stayed whole in the test. If it gives the answers away, the figures "
                "are too good.",
            )
    if (share := lists.sameness() or 0) > _MOST:
        yield (
            "The variety of the lists",
            f"The same ten {plural(lists.mode)} fill {share:.0%} of the places in a sample of top tens.",
        )


def _of_any_model(predictor: FittedPredictor) -> Iterator[Caution]:
    cell = cell_word(predictor)
    if predictor.task.is_ranking:
        yield (
            "Scores as chances",
            f"Every {cell} without a link counted as a no, though some are links that nobody has found. Use the scores "
            "to rank.",
        )
    else:
        yield (
            f"{cell.title()}s unlike those in the data",
            f"The test used {cell}s that somebody chose to record. The others may behave differently.",
        )
    if predictor.profile and predictor.profile.n_updates:
        yield (
            "The figures, for today's data",
            f"They are from the last full fit. The model has had {count(predictor.profile.n_updates, 'update')} since.",
        )
    if predictor.tally is not None:
        yield (
            "That its lists are all new",
            "The data stayed on a cluster, so the model does not hold the known links. Whoever asks for a list has to "
            "say which to leave out.",
        )
    if predictor.plan.evidence.is_sampled:
        yield (
            "The exact figures",
            "The data was large, so the test ran on a sample of it, where the model had less to learn from.",
        )
    if predictor.schema.target in predictor.schema.timelines:
        why = "The test used the latest data. A new season, or a sudden change of habits, will give other results."
    else:
        why = (
            "The test did not hide the latest data. If this is a log in time, the figures can be several times too "
            "high for what comes next: fit it with its times, or test it on a later period."
        )
    yield "The future", why
    yield (
        "Reasons as causes",
        "They are patterns in past data, and repeat whatever slant that has. They do not show why a link exists.",
    )
