"""`LinkPredictor` on tables with times: what its self-test may see, what it finds, and what it refuses."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import LinkPredictor, Table, load_model, rank_links, save_model
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.evaluation.folds import split_like_the_task
from sklearn_gctf.problem.reading import read_problem
from sklearn_gctf.problem.sample import sample_of
from sklearn_gctf.problem.timing import Question
from sklearn_gctf.selection.trials import Split
from tests.cases import DATA, needs_data
from tests.logs import DAY, START, clicks_before, figure, purchases, timed

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("error::sklearn_gctf.errors.InputWarning")]
BOUGHT = purchases()
EDGE = {"a": "node", "b": "node"}


def fit(data, **parameters):
    return LinkPredictor(**{"effort": "quick", "random_state": 0} | parameters).fit(data)


@functools.cache
def shop(repeats=False):
    return fit(timed(BOUGHT), horizon="10D", repeats=repeats)


def problem_of(data, **question):
    return read_problem(Given(data), question=Question(**question))


def folds_of(problem, most_links=1e9):
    random = np.random.default_rng(0)
    sample = sample_of(problem, most_links, random)
    folds = split_like_the_task(sample.problem, 1, random)
    return [(fold, Split.of(fold, sample, problem, random)) for fold in folds]


def pairs_of(cells):
    return set(map(tuple, np.asarray(cells).T.tolist()))


def links_of(fold):
    held = fold.groups[None]
    return pairs_of(held.cells[:, held.values != 0])


@pytest.mark.parametrize("repeats", [False, True])
def test_a_fold_sees_every_table_up_to_its_moment_and_is_judged_on_the_next_period(repeats):
    clicks = clicks_before(BOUGHT, DAY)
    problem = problem_of({"bought": timed(BOUGHT), "clicks": timed(clicks)}, horizon="10D", repeats=repeats)
    folds = folds_of(problem)
    assert len(folds) > 1 and folds[0][0].window.end == BOUGHT["time"].max().timestamp()
    for fold, split in folds:
        start, end = pd.to_datetime(list(fold.window), unit="s")
        assert end - start == 10 * DAY
        earlier, within = BOUGHT[BOUGHT["time"] <= start], BOUGHT[BOUGHT["time"].between(start, end, "right")]
        touched = split.of_sample.target.box.summary.touched  # which lacks those that stand in for newcomers
        earlier, within = (rows[touched[0][rows["user"]] & touched[1][rows["item"]]] for rows in (earlier, within))
        known = pairs_of(earlier[["user", "item"]].T)
        assert (
            pairs_of(split.of_sample.learnt.local.links()[0]) == pairs_of(split.of_sample.target.events.cells) == known
        )
        assert links_of(fold) == pairs_of(within[["user", "item"]].T) - (set() if repeats else known)
        # Those who stand in for newcomers lose the clicks that would give their hidden purchases away.
        hidden = pairs_of(BOUGHT.loc[BOUGHT["time"] <= start, ["user", "item"]].T) - known
        earlier_clicks = pairs_of(clicks.loc[clicks["time"] <= start, ["user", "item"]].T)
        assert hidden and pairs_of(split.of_sample.sides["clicks"].local.links()[0]) == earlier_clicks - hidden


def test_an_order_holds_out_each_ones_whole_last_basket_and_never_its_first():
    rows = [(user, user + item, place) for user in range(3) for item, place in enumerate([1, 1, 2, 5, 5])]
    rows += [(3, item, 7) for item in range(7)]
    table = Table(pd.DataFrame(rows, columns=["user", "item", "place"]), ["user", "item"], order="place")
    (last, _), (before_last, split) = folds_of(problem_of(table))
    assert links_of(last) == {(user, user + item) for user in range(3) for item in (3, 4)}
    assert links_of(before_last) == {(user, user + 2) for user in range(3)}
    assert split.of_sample.target.box.summary.n_links == 3 * 2 + 7


def test_a_sample_of_a_growing_graph_is_cut_with_the_whole_of_it():
    random = np.random.default_rng(0)
    edges = pd.DataFrame(random.integers(600, size=(6000, 2)), columns=["a", "b"]).assign(time=np.arange(6000))
    for fold, split in folds_of(problem_of(Table(edges, EDGE, time="time", symmetric=True)), most_links=3000):
        assert split.of_sample.target.shape < split.of_whole.target.shape
        assert all(one.target.events.times.max() <= fold.window.start for one in split)


def test_a_link_that_is_returned_later_is_directed():
    edges = pd.DataFrame({"a": range(20), "b": range(1, 21), "time": range(20)})
    for delay, is_undirected in ((0, True), (3, False)):
        returned = edges.rename(columns={"a": "b", "b": "a"}).assign(time=edges["time"] + delay)
        problem = problem_of(Table(pd.concat([edges, returned]), EDGE, time="time"))
        assert bool(problem.schema.undirected) == is_undirected


def test_links_to_items_that_are_yet_to_come_count_as_misses():
    latest = BOUGHT[BOUGHT["time"] > BOUGHT["time"].max() - 10 * DAY]
    with_launches = pd.concat([BOUGHT, *(latest.assign(item=latest["item"] + 100 * n) for n in (1, 2))])
    plain, with_misses = (figure(fit(timed(rows), horizon="10D"))[0] for rows in (BOUGHT, with_launches))
    assert with_misses < 0.85 * plain


def test_the_order_of_rows_and_the_form_of_times_change_nothing():
    baskets = BOUGHT.assign(time=BOUGHT["time"].dt.floor("7D"))
    shuffled = baskets.sample(frac=1, random_state=0)
    in_seconds = shuffled.assign(time=(shuffled["time"] - pd.Timestamp(0)).dt.total_seconds())
    first, second = fit(timed(baskets), horizon="14D"), fit(timed(in_seconds), horizon=14 * 86400)
    np.testing.assert_array_equal(first.predict_links(), second.predict_links())
    pd.testing.assert_frame_equal(first.summary_, second.summary_)


def test_a_visitors_last_rows_decide_their_list_and_rows_without_a_time_are_just_now():
    def best(items, days=None):
        rows = pd.DataFrame({"user": 999, "item": items})
        table = Table(rows, ["user", "item"]) if days is None else timed(rows.assign(time=START + DAY * np.array(days)))
        return shop().top_links(1, X=table)

    assert best([10, 20, 30], [200, 201, 202])["item"].item() == 37
    assert best([10, 20, 30], [202, 201, 200])["item"].item() == 17
    pd.testing.assert_frame_equal(best([10, 20]), best([10, 20], [500, 500]))
    with pytest.raises(InputError, match="those of the fit are dates without a zone"):
        shop().top_links(X=timed(BOUGHT.head().assign(time=5)))


@pytest.mark.parametrize("repeats", [False, True])
def test_known_links_compete_only_under_repeats_and_a_saved_model_knows_it(repeats, tmp_path):
    save_model(shop(repeats), tmp_path / "model.npz")
    model = load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(model.predict_links(), shop(repeats).predict_links())
    lists = model.top_links(60, where={"user": [0]})
    assert len(lists) == 60 - (0 if repeats else BOUGHT.query("user == 0")["item"].nunique())
    assert len(model.top_links(60, where={"user": [0]}, exclude_known=repeats)) != len(lists)
    assert rank_links(model, lists, along="item").tolist() == list(range(1, len(lists) + 1))
    parts = model.explain(lists.iloc[0])
    assert 1 / (1 + np.exp(-parts["score"].sum())) == pytest.approx(lists["score"].iloc[0], 1e-5)
    assert parts["term"].str.contains("what follows the latest links").any()


def test_the_report_says_which_period_was_tested(tmp_path):
    shop().report(tmp_path / "report.html")
    page = " ".join((tmp_path / "report.html").read_text("utf-8").split())
    assert f"to {BOUGHT['time'].max():%Y-%m-%d %H:%M}. The model had to predict it, up to 10 days ahead" in page
    assert "most links lately" in page and "at random" not in page and "on the low side" not in page


def test_a_member_that_was_faded_is_listed_and_can_be_refitted():
    ratings = drifting_ratings()
    model = fit(ratings)
    assert "halving" in model.signals_["signal"][0] and model.signals_["kind"][0] == "factors"
    assert model.refit_member(ratings).predict_links().shape == model.predict_links().shape


def drifting_ratings():
    """Each item's appeal wanders, so that old ratings mislead."""
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.integers([300, 30, 100], size=(4000, 3)), columns=["user", "item", "time"])
    appeal = np.sin(np.arange(100) / 15 + random.uniform(0, 6, (30, 1)))
    rows["value"] = 3 + appeal[rows["item"], rows["time"]] + random.normal(0, 0.2, len(rows))
    return timed(rows, value="value", unlisted="missing")


def test_ratings_follow_what_has_changed_lately():
    model = fit(drifting_ratings(), horizon=5, effort="normal")
    assert figure(model)[0] < 0.7 * figure(model, "biases")[0]


@pytest.mark.long
@pytest.mark.parametrize("lead, helps", [(pd.Timedelta(minutes=1), False), (5 * DAY, True)])
def test_clicks_help_only_if_they_come_well_before_the_purchase(lead, helps):
    bought = purchases(300, follows=0)
    model = fit({"bought": timed(bought), "clicks": timed(clicks_before(bought, lead))}, horizon="7D")
    (with_clicks, error), (without, _) = figure(model), figure(model, "without clicks")
    assert with_clicks > 1.5 * without if helps else with_clicks < without + 2 * error
    assert (model.gains_["verdict"][0] == "helps") == helps
    if helps:
        visitor = {"clicks": timed(pd.DataFrame({"user": [999], "item": 41, "time": START + 100 * DAY}))}
        assert model.top_links(1, X=visitor)["item"].item() == 41


def test_beside_a_target_without_times_a_side_tables_rows_only_fade():
    problem = problem_of({"bought": Table(BOUGHT, ["user", "item"]), "clicks": timed(BOUGHT)})
    fold, split = folds_of(problem)[0]
    cells, values = split.of_sample.sides["clicks"].local.links()
    latest = BOUGHT.groupby(["user", "item"])["time"].max()
    assert fold.window is None and pairs_of(cells) == set(latest.index)
    assert values.max() == 1 and np.array_equal(np.argsort(values, kind="stable"), latest.argsort(kind="stable"))


@pytest.mark.long
def test_a_sequence_is_continued():
    sequences = BOUGHT.assign(place=BOUGHT.groupby("user").cumcount()).drop_duplicates(["user", "item"])
    is_last = sequences["place"] == sequences.groupby("user")["place"].transform("max")
    hits = []
    for order in ("place", None):
        model = fit(Table(sequences[~is_last], ["user", "item"], order=order))
        hits.append(len(model.top_links(1, per="user").merge(sequences[is_last])) / is_last.sum())
    assert hits[0] > max(0.45, 1.3 * hits[1])


@pytest.mark.long
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_growing_graph_links_the_nodes_that_are_active_now(symmetric):
    random = np.random.default_rng(0)
    times = np.arange(3000)
    ends = (times[:, None] // 8 + random.integers(60, size=(3000, 2))) % 200  # the active nodes move round a ring
    edges = pd.DataFrame(ends, columns=["a", "b"]).assign(time=times).query("a != b")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Nothing beat")  # recent popularity is the truth here
        model = fit(Table(edges, EDGE, time="time", symmetric=symmetric), horizon=100)
    assert ((model.top_links(30)[["a", "b"]] - 3000 // 8) % 200 < 60).all(axis=1).mean() > 0.7
    if symmetric:
        np.testing.assert_allclose(model.predict_links(), model.predict_links().T, 1e-3, 1e-9)


@pytest.mark.long
def test_of_facts_with_dates_the_latest_come_again():
    random = np.random.default_rng(0)
    facts = pd.DataFrame(random.integers([40, 3, 100], size=(3000, 3)), columns=["a", "r", "time"])
    partners = random.integers(40, size=(40, 3, 4))
    facts["b"] = partners[facts["a"], facts["r"], facts["time"] // 28]
    model = fit(Table(facts, {"a": "node", "r": "relation", "b": "node"}, time="time"), horizon=3, repeats=True)
    assert np.mean(rank_links(model, facts.query("time > 96"), along="b") == 1) > 0.9


@pytest.mark.long
def test_counts_are_those_expected_in_one_horizon():
    model = fit(timed(BOUGHT.assign(n=2), value="n", unlisted="zero"), horizon="10D", repeats=True)
    assert model.task_ == "counts" and model.predict_links().sum() == pytest.approx(2 * len(BOUGHT) / 10, 0.25)


@needs_data
@pytest.mark.long
def test_the_self_test_foretells_the_next_four_weeks_of_a_real_shop():
    rows = pd.read_csv(DATA / "online_retail.csv.gz", parse_dates=["InvoiceDate"]).dropna().query("Quantity > 0")
    log = pd.DataFrame({"user": rows["CustomerID"], "item": rows["StockCode"], "time": rows["InvoiceDate"]})
    past, cut = log[log["time"] < "2011-04-01"], pd.Timestamp("2011-04-01")
    later = log[log["time"].between(cut, cut + 28 * DAY) & log["user"].isin(past["user"])].drop(columns="time")
    model = fit(timed(past), horizon="28D", repeats=True)
    lists, discounts = model.top_links(10, per="user"), 1 / np.log2(np.arange(2, 12))
    gains = lists.assign(gain=discounts[lists.groupby("user").cumcount()]).merge(later.drop_duplicates())
    best = later.groupby("user")["item"].nunique().clip(upper=10).map(lambda n: discounts[:n].sum())
    ndcg = (gains.groupby("user")["gain"].sum() / best).fillna(0).mean()
    assert 1 / 1.5 < figure(model)[0] / ndcg < 1.5 and ndcg > 2 * figure(model, "popularity")[0]


IN_UTC, IN_DAYS = BOUGHT.assign(time=BOUGHT["time"].dt.tz_localize("UTC")), BOUGHT.assign(time=BOUGHT["time"].dt.day)


@pytest.mark.parametrize(
    "data, parameters, cause",
    [
        ({"X": timed(BOUGHT), "clicks": timed(IN_UTC)}, {}, '"clicks" are dates with a zone.*both a zone, or neither'),
        ({"X": timed(BOUGHT), "clicks": timed(IN_DAYS)}, {}, '"clicks" are numbers.*both as dates'),
        (Table(BOUGHT, ["user", "item"]), {"repeats": True}, '"X" has no `time` and no `order`'),
        (Table(BOUGHT, ["user", "item"]), {"horizon": "7D"}, '"X" has no `time`'),
        (Table(BOUGHT, ["user", "item"], order="time"), {"horizon": 1}, '"X" has an `order`'),
        (timed(BOUGHT), {"horizon": "101D"}, 'longer than the data: "X" spans 100 days'),
        (timed(BOUGHT), {"horizon": 7}, "Give a duration"),
        (timed(IN_DAYS), {"horizon": "7D"}, "Give a number"),
        (timed(BOUGHT), {"repeats": "yes"}, "True or False"),
        (timed(BOUGHT.assign(time=START)), {"repeats": True}, 'All times of "X" are equal'),
    ],
)
def test_a_question_that_the_data_cannot_answer_is_refused(data, parameters, cause):
    with pytest.raises(InputError, match=cause):
        fit(data, **parameters)


def test_equal_times_are_dropped_with_a_warning():
    with pytest.warns(InputWarning, match="are equal .* goes on without them"):
        problem = problem_of(timed(BOUGHT.assign(time=START)), horizon="7D")
    assert problem.target.events is None and not problem.schema.timelines


def test_outliers_get_a_warning_and_do_not_move_the_split():
    strays = BOUGHT.head(2).assign(time=pd.to_datetime(["1970-01-01", "2099-01-01"]))
    with pytest.warns(InputWarning, match="2 rows with a time far from the rest"):
        problem = problem_of(timed(pd.concat([BOUGHT, strays])))
    assert folds_of(problem)[0][0].window == folds_of(problem_of(timed(BOUGHT)))[0][0].window


def test_a_table_without_a_time_gets_a_warning_only_if_it_spans_two_modes_of_the_target():
    with pytest.warns(InputWarning, match='"clicks" spans two modes of "X".*always known'):
        problem_of({"X": timed(BOUGHT), "clicks": Table(BOUGHT, ["user", "item"])})
    friends, tags = Table(BOUGHT, {"user": "user", "item": "user"}), Table(BOUGHT, {"user": "tag", "item": "item"})
    assert len(problem_of({"X": timed(BOUGHT), "friends": friends, "tags": tags}).sides) == 2


def test_a_side_table_that_begins_in_the_tested_period_is_left_out(tmp_path):
    with pytest.warns(InputWarning, match='"clicks" has no row before the tested period'):
        model = fit({"X": timed(BOUGHT), "clicks": timed(BOUGHT[BOUGHT["time"] > START + 95 * DAY])}, horizon="10D")
    save_model(model, tmp_path / "model.npz")
    load_model(tmp_path / "model.npz").report(tmp_path / "report.html")
    assert set(model.signals_["datasets"]) == {"X"}


@pytest.mark.parametrize("clock", ["time", "order"])
@pytest.mark.parametrize("rows", [[(1, 1, 1), (2, 2, 2)], [(1, 1, 1), (1, 1, 2)], [(1, 1, 1), (1, 2, 2), (2, 1, 2)]])
def test_a_log_of_a_few_rows_gets_finite_scores(rows, clock):
    table = Table(pd.DataFrame(rows, columns=["user", "item", "t"]), ["user", "item"], **{clock: "t"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        assert np.isfinite(fit(table, repeats=True, effort="normal").predict_links()).all()
