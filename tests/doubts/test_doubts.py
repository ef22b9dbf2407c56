"""Each warning fires on its fault, names a row and the remedy, and stays silent on the clean data beside it."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Similarity, Table, load_model, save_model
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.doubts.of_fit import doubts_about
from sklearn_gctf.problem.reading import read_problem
from tests import logs
from tests.selection.planted import about_users, hidden_cells, listed, long, quick, world

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("error::UserWarning", "ignore:.*tells no two")]
IDS, ENDS = ["user", "item"], {"a": "user", "b": "user"}
LINKS = long(world().links).query("value > 0")[IDS]
RATINGS = long(world().ratings).sample(frac=0.4, random_state=0)
RANDOM = np.random.default_rng(0)
FRIENDS = listed(world().friends, "ab")
BOUGHT = logs.purchases()


def doubts(data):
    return [str(warning) for warning in doubts_about(read_problem(Given(data))).warnings]


def rated(frame=RATINGS, values=None):
    return Table(frame if values is None else frame.assign(value=values), IDS, "value", "missing")


LEAKS = {
    "a shuffled copy": (Table(LINKS, IDS), Table(LINKS.sample(frac=1, random_state=0), IDS[::-1])),
    "a part": (Table(LINKS, IDS), Table(LINKS[::3], IDS)),
    "the whole": (Table(LINKS.sample(frac=0.8, random_state=0), IDS), Table(LINKS, IDS)),
    "another name for a mode": (Table(LINKS, IDS), Table(LINKS, {"user": "user", "item": "tag"})),
    "one more column": (Table(LINKS, IDS), Table(LINKS.assign(shop=LINKS.index % 2), [*IDS, "shop"])),
    "attributes": (Table(LINKS, IDS), Attributes(world().links.assign(note="a"), "user")),
    "a similarity": (Table(FRIENDS, ENDS, symmetric=True), Similarity(1.0 * world().friends + np.eye(120), "user")),
    "the ratings behind likes": (Table(RATINGS.query("value > 4"), IDS), rated()),
    "likes from the ratings": (rated(), Table(RATINGS.query("value > 3"), IDS)),
    "rescaled values": (rated(), rated(values=20 * RATINGS["value"])),
    "the hidden cells too": (world().links.mask(hidden_cells(world().links)), world().links),
}


@pytest.mark.parametrize("name", LEAKS)
def test_side_data_that_holds_the_targets_cells_leaks(name):
    (doubt,) = doubts(dict(zip(["main", "side"], LEAKS[name], strict=True)))
    assert '"side" holds the cells of "main" itself' in doubt and "('u0" in doubt and "Leave it out" in doubt


CLEAN = {
    "who rated what": (rated(), Table(RATINGS, IDS)),
    "a second measurement": (rated(), rated(values=RATINGS["value"] + RANDOM.normal(0, 0.2, len(RATINGS)))),
    "views": (Table(LINKS, IDS), Table(long(world().odds).query("value > -3")[IDS], IDS)),
    "tags": (Table(LINKS, IDS), about_users("tags")),
    "events that are cut with it": (logs.timed(BOUGHT), logs.timed(BOUGHT)),
}


@pytest.mark.parametrize("name", CLEAN)
def test_side_data_that_only_tells_of_the_target_does_not(name):
    assert doubts(dict(zip(["main", "side"], CLEAN[name], strict=True))) == []


def with_codes(values, code, share):
    values = np.array(values, float)
    values[: max(round(share * len(values)), 1)] = code
    return values


STARS, JOKES = RATINGS["value"].to_numpy(), RANDOM.uniform(-10, 10, len(RATINGS)).round(2)
CODED = {
    "the value 99 in 1 cell": with_codes(STARS, 99, 0),
    "the value 55 in 1 cell": with_codes(STARS, 55, 0),
    "the value 9 in 288 cells": with_codes(STARS, 9, 0.1),
    "the value -1 in 288 cells": with_codes(STARS, -1, 0.1),
    "the value 99 in 1,152 cells": with_codes(JOKES, 99, 0.4),
    "the value -999 in 29 cells": with_codes(JOKES, -999, 0.01),
    "1,728 zeros": with_codes(STARS + 4, 0, 0.6),
    "1,440 zeros": with_codes(STARS, 0, 0.5),
}


@pytest.mark.parametrize("words", CODED)
def test_a_code_for_missing_is_named(words):
    (doubt,) = doubts({"ratings": rated(values=CODED[words])})
    assert f'"ratings" has {words}, such as (\'u' in doubt and "Drop those rows" in doubt


def test_a_code_is_found_in_a_sheet_without_a_gap():
    sheet = pd.DataFrame(RANDOM.permutation(CODED["the value 99 in 1,152 cells"]).reshape(96, 30))
    for target in sheet, Table(long(sheet), ["level_0", "level_1"], "value", "zero"):
        assert "the value 99 in 1,152 cells" in doubts(target)[0]


def test_a_code_at_one_end_does_not_hide_one_at_the_other():
    assert len(doubts(rated(values=with_codes(with_codes(STARS, 99, 0.2), -99, 0.1)))) == 2


PLAIN = {
    "stars": STARS,
    "jokes": JOKES,
    "from 0 to 9": RANDOM.integers(10, size=len(STARS)),
    "from -1 to 1": RANDOM.integers(-1, 2, len(STARS)),
    "signs": RANDOM.choice([-1, 1], len(STARS)),
    "percent": RANDOM.integers(100, size=len(STARS)),
    "counts": RANDOM.poisson(0.7, len(STARS)),
    "skewed": RANDOM.lognormal(0, 2, len(STARS)),
    "at a floor": RANDOM.normal(size=len(STARS)).clip(0),
}


@pytest.mark.parametrize("name", PLAIN)
def test_plain_values_have_no_code(name):
    assert doubts(rated(values=PLAIN[name])) == []


def test_measurements_at_a_floor_are_values_but_whole_or_complete_ones_are_counts():
    def task_of(target):
        return str(read_problem(Given(target)).task).split()[0]

    floored = RATINGS.assign(value=PLAIN["at a floor"])
    assert task_of(rated(floored)) == task_of(floored.pivot(index="user", columns="item", values="value")) == "values"
    assert task_of(rated(values=PLAIN["counts"])) == task_of(Table(floored, IDS, "value", "zero")) == "counts"


def test_pairs_that_are_always_in_order_may_be_undirected():
    (doubt,) = doubts(Table(FRIENDS, ENDS))
    assert '"a" sorts before "b"' in doubt and "('u000', 'u" in doubt and "symmetric=True" in doubt
    one_reversed = pd.concat([FRIENDS, pd.DataFrame({"a": ["u005"], "b": ["u001"]})])
    assert doubts(Table(FRIENDS, ENDS, symmetric=True)) == doubts(Table(one_reversed, ENDS)) == []


def lines(target, side):
    return {
        "responses": Table(pd.DataFrame({"drug": range(len(target) + 1), "line": ["A549", *target]}), ["drug", "line"]),
        "tissue": Table(pd.DataFrame({"line": ["A549", *side], "tissue": "x"}), ["line", "tissue"]),
    }


def test_ids_that_differ_in_punctuation_are_named_unless_it_has_a_meaning():
    with pytest.warns(UserWarning, match="'HCT-116' and 'HCT116'; 'SK.MEL.30' and 'sk mel_30'.*spell them alike"):
        read_problem(Given(lines(["HCT-116", "SK.MEL.30"], ["HCT116", "sk mel_30"])))
    read_problem(Given(lines(["1-23", "CD4+", "C++", "ab-c", "abc"], ["12-3", "CD4-", "C", "ab-c", "abc"])))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """It was warned of a -1, and saved."""
    data = {"ratings": rated(values=with_codes(STARS, -1, 0)), "tastes": about_users("attributes")}
    with pytest.warns(UserWarning, match="the value -1"):
        save_model(quick().fit(data), path := tmp_path_factory.mktemp("doubts") / "model.npz")
    return load_model(path)


def test_the_report_repeats_a_warning_of_the_fit(model, tmp_path):
    model.report(tmp_path / "report.html")
    assert "has the value -1 in 1 cell" in (tmp_path / "report.html").read_text("utf-8")


def test_an_id_that_nearly_matches_a_fitted_one_is_named(model):
    with pytest.warns(UserWarning, match="'u007' and 'U-007'"):
        model.predict_links(cells=pd.DataFrame({"user": ["U-007"], "item": ["i01"]}), unknown="average")


def test_new_entities_far_outside_the_fit_are_named(model):
    rows, tastes = pd.DataFrame({"user": "zoe", "item": ["i01", "i02"], "value": [4, 5]}), world().tastes[:2]
    tastes = tastes.set_axis(pd.Index(["zoe", "yan"], name="user"))
    model.predict_links({"ratings": rated(rows), "tastes": Attributes(tastes, "user")})
    with pytest.warns(UserWarning, match=r"such as 80 at \('zoe', 'i01'\).*Check their unit"):
        model.predict_links(rated(rows, [80, 100]))
    with pytest.warns(UserWarning, match='rows "yan" are far outside.*column "east"'):
        model.predict_links(Attributes(tastes.assign(east=[0.1, 1500]), "user"))


def test_a_warning_that_is_made_an_error_comes_before_the_work():
    with pytest.raises(UserWarning, match="holds the cells"):
        quick().fit(dict(zip(["main", "side"], LEAKS["a part"], strict=True)))
