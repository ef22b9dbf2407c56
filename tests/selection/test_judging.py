"""The held-out cells, the metrics and the table of figures."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import average_precision_score, ndcg_score, roc_auc_score, root_mean_squared_error

from sklearn_gctf import LinkPredictor, TensorFactorizer
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.evaluation.folds import N_BLOCKS, ScoredCells, split_like_the_task
from sklearn_gctf.evaluation.judges import LinkJudge, Trial, ValueJudge
from sklearn_gctf.evaluation.list_judge import ListJudge
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.task import VALUES, Task
from sklearn_gctf.selection import additive, choosing, crosswise, mixing
from sklearn_gctf.selection.losses import LogisticLoss
from sklearn_gctf.signals.base import FACTORS, PATH, Entry
from sklearn_gctf.signals.factors.signal import FactorRecipe
from sklearn_gctf.signals.popularity import PopularityRecipe
from tests.selection.planted import about_users, auc, figure, hidden_cells, quick, world

pytestmark = pytest.mark.compiled
ONCE = np.ones((N_BLOCKS, 1))


def scores_of(matrix):
    start = {"S": matrix, "c": np.ones(())}
    model = TensorFactorizer(model="X[i, j] = S[i, j] * c[]", loss="squared", init=start, max_iter=0, ridge=0)
    return model.fit(np.ones(matrix.shape)).state_.view().scores


def all_of(values, random):
    cells = np.argwhere(np.ones(values.shape)).T
    return ScoredCells(
        cells, values.ravel(), random.integers(1, 4, values.size) * 1.0, random.integers(N_BLOCKS, size=values.size)
    )


def test_the_metrics_are_scikit_learns_under_ties_and_weights():
    random = np.random.default_rng(0)
    scores, weighting = random.integers(9, size=(20, 30)) / 8, random.random((N_BLOCKS, 1))
    held = all_of((random.random(scores.shape) < scores) * 1.0, random)
    sheet = LinkJudge([held]).cells([{0: Trial(scores_of(scores))}])
    arguments, weights = (sheet, sheet.scores[0], weighting), held.weights * weighting[held.blocks, 0]
    found = LinkJudge([held]).figures(*arguments) | ValueJudge([held], 0, 1).figures(*arguments)
    metrics = {"average precision": average_precision_score, "AUC": roc_auc_score, "RMSE": root_mean_squared_error}
    for name, metric in metrics.items():
        assert found[name].item() == pytest.approx(metric(held.values, scores.ravel(), sample_weight=weights))


@pytest.mark.parametrize("n_items", [40, 900])
def test_the_ndcg_is_that_of_whole_lists_though_rivals_are_sampled(n_items):
    random = np.random.default_rng(0)
    scores = random.normal(size=(50, n_items))
    links = (scores + random.normal(size=scores.shape) > 2) * 1.0
    problem = read_problem(Given(links))
    folds = split_like_the_task(problem, 0.01, random)
    seen = folds[0].visible.box.to_dense().values
    wanted, has_one = links - seen, (links > seen).any(axis=1)
    judge = ListJudge(problem, folds, random)
    sheet = judge.lists([{0: Trial(scores_of(scores))}])
    found = judge.figures(sheet, sheet.scores[0], ONCE)
    assert found["NDCG@10"].item() == pytest.approx(ndcg_score(wanted[has_one], (scores - 99 * seen)[has_one], k=10))


def mixes_of(values, errors, kinds, blocks):
    """Return a judge, its sheet, and the mix that each set of blocks chooses among some signals."""
    held = all_of(values, np.random.default_rng(0))
    judge = ValueJudge([held], -99, 99)
    marks = mixing.Marks.of(judge, [{n: Trial(scores_of(values + error(held))) for n, error in enumerate(errors)}])
    recipes = {n: {FACTORS: FactorRecipe("squared", 1), PATH: PopularityRecipe()}[kind] for n, kind in enumerate(kinds)}
    mixer = mixing.Mixer(judge, Task(VALUES, False, -99, 99, 1), False)
    return judge, marks.sheet, [mixer.choose(marks, recipes, flags) for flags in blocks]


def noise(size, seed, half=None):
    """Errors on all the cells, or on one half alone."""
    draws = size * np.random.default_rng(seed).normal(size=(20, 30))
    return lambda held: draws * (1 if half is None else mixing.HALVES[half][held.blocks].reshape(draws.shape))


def test_a_mix_is_measured_only_on_the_half_that_did_not_choose_it():
    values = np.random.default_rng(0).normal(size=(20, 30))
    # Each member is perfect on one half, and off by about 1 on the other.
    errors = [noise(9, 1), noise(1, 2, half=1), noise(1, 3, half=0)]
    judge, sheet, by_half = mixes_of(values, errors, [FACTORS] * 3, mixing.HALVES)
    assert [{n: round(term.slope, 3) for n, term in mix.terms.items()} for mix in by_half] == [{1: 1}, {2: 1}]
    assert crosswise.measure_crosswise(judge, sheet, by_half, ONCE)["RMSE"].item() == pytest.approx(1, abs=0.1)


def test_the_best_member_keeps_a_slope_when_another_signal_wins_outright():
    values = np.random.default_rng(0).normal(size=(20, 30))
    errors = [noise(0, 1), noise(9, 2), noise(1, 3)]
    _, _, (mix,) = mixes_of(values, errors, [PATH, FACTORS, FACTORS], [np.ones(N_BLOCKS, bool)])
    # It is so small that the member's errors, which are many times the winner's, do no harm.
    assert {n: round(term.slope, 4) for n, term in mix.terms.items()} == {0: 0.9998, 2: 0.0002}


def test_a_curve_is_recovered_from_links_that_follow_it():
    random = np.random.default_rng(0)
    path = random.lognormal(0, 2, 20_000) * (random.random(20_000) < 0.5)
    odds = 4 * path / (path + 2) - 3
    is_link = random.logistic(size=len(path)) < odds
    lesson = additive.Lesson({1: path}, is_link, LogisticLoss(1.0 * is_link, np.ones(len(path))))
    nothing = additive.Mix(0.0, {})
    assert (
        np.abs(additive.fit_mix([lesson], {1: Entry.RISING}, nothing, {}, nothing).at({1: path}) - odds).mean() < 0.06
    )


@pytest.mark.filterwarnings("ignore:Nothing beat")  # the second fit's held-out values are wrong on purpose
def test_the_value_of_a_held_out_cell_reaches_no_trial(monkeypatch):
    ratings, found = world().ratings.mask(hidden_cells(world().ratings, 0.7)), []
    gather = choosing.gather_evidence

    def record(comparison, leaking):
        found.extend((exam.judge.held.cells, exam.marks.cells.scores) for exam in comparison.exams.values())
        return gather(comparison, leaking)

    monkeypatch.setattr(choosing, "gather_evidence", record)
    quick().fit({"ratings": ratings, "tags": about_users("tags")})
    changed = ratings.to_numpy().copy()
    for cells, _ in found:
        changed[tuple(cells)] = 6 - changed[tuple(cells)]
    quick().fit({"ratings": 0 * ratings + changed, "tags": about_users("tags")})
    assert len(found) == 4
    np.testing.assert_equal(found[:2], found[2:])


def test_the_summary_agrees_with_cells_that_the_fit_never_had_and_probabilities_are_calibrated():
    w = world()
    hidden = hidden_cells(w.links)
    model = LinkPredictor(random_state=0).fit({"links": w.links.mask(hidden), "tags": about_users("tags")})
    assert list(model.summary_) == ["entities", "model", "metric", "value", "std_error", "n_links"]
    truth, chances = w.links.to_numpy()[hidden], model.predict_links()[hidden]
    inner = figure(model, "known", "LinkPredictor")
    assert 0.002 < inner.std_error < 0.02 and inner.value == pytest.approx(auc(truth, chances), abs=3 * inner.std_error)
    assert figure(model, "known", "popularity").value < 0.65
    assert len(np.unique(chances)) == len(chances)
    for part in np.array_split(np.argsort(chances), 5):
        assert chances[part].mean() == pytest.approx(expit(w.odds.to_numpy()[hidden][part]).mean(), abs=0.07)


@pytest.mark.parametrize("kind", ["probabilities", "rankings", "values"])
def test_pure_noise_is_called_chance(kind):
    noise = np.random.default_rng(0).random(world().links.shape)
    target = 0 * world().links + (noise if kind == "values" else noise < 0.2)
    with pytest.warns(UserWarning, match="Nothing beat the baseline"):
        model = quick().fit(
            {"noise": target.mask(hidden_cells(target, 0.3 * (kind != "rankings"), 1)), "tags": about_users("tags")}
        )
    assert model.task_.startswith(kind)
    row = figure(model, "known", "LinkPredictor", "RMSE" if kind == "values" else "AUC")
    assert row.value == pytest.approx(noise.std() if kind == "values" else 0.5, abs=3 * row.std_error)
