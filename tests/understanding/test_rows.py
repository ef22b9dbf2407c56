"""Times, conditions, blank ids and kinds of event; and the options of `read_datasets`."""

from pathlib import Path

import pandas as pd
import pytest

from sklearn_gctf import read_datasets
from sklearn_gctf.errors import InputError
from tests.cli.test_understanding import FIT, understood

LOG = """user,item,kind,qty,at,country
ann,1,buy,2,31/01/2024 10:00,France
ann,2,view,,01/02/2024 09:00,France
bo,1,Buy,-1,01/02/2024 23:00,Spain
,2,buy,1,02/02/2024 10:00,Spain
cy,3,cart,4.0,03/02/2024 10:00,
"""
OF_LOG = {"ids": "user,item", "blank_ids": "skip"}


@pytest.fixture(autouse=True)
def log(folder):
    (folder / "log.csv").write_text(LOG)


@pytest.mark.parametrize(
    "keep, users",
    [
        ("qty>0", "ann cy"),
        ("QTY <= 2", "ann bo"),
        ("qty=4", "cy"),
        ("qty!=", "ann bo cy"),
        ("country=France,Spain", "ann ann bo"),
        ("country!=France", "bo cy"),
        ("at<2024-02-01", "ann"),
        ("at<=2024-02-01", "ann ann bo"),
        ("at=2024-02-01", "ann bo"),
        ("at>2024-02-01 09:00", "bo cy"),
        (["qty>0", "country=France"], "ann"),
    ],
)
def test_conditions(keep, users):
    assert read_datasets("log.csv", keep=keep, **OF_LOG)["log"].frame["user"].tolist() == users.split()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"blank_ids": None}, "line 5: .*1 such row.*blank_ids='skip'"),
        ({"keep": "qty"}, "is no condition"),
        ({"keep": "qtty>0"}, 'Did you mean "qty"'),
        ({"keep": "qty>9"}, "leaves no row"),
        ({"keep": "qty>many"}, "must end in a number"),
        ({"keep": "at>7"}, "must end in a date"),
        ({"keep": "at>01/02/2024"}, "Write it as 2024-01-31"),
        ({"keep": "country!=france"}, 'it has "France"'),
        ({"keep": "country>1"}, 'line 2: .*"France", which is not a number'),
        ({"split": "kind"}, "split='kind="),
        ({"split": "kind=by"}, 'Did you mean "buy"'),
        ({"split": "country=France"}, "line 6: .*keep='country!='"),
        ({"time": "qty"}, "line 3: .*has no time.*keep='qty!='"),
        ({"time": "item"}, "already a column of ids"),
        ({"time": "at", "order": "at"}, "got both"),
        ({"ordered": "day"}, "none of the columns of ids"),
        ({"role": {"lag": "pairs"}}, 'Did you mean "log"'),
        ({"match": "close"}, "match='close' is not understood"),
    ],
)
def test_refusals_are_in_pythons_terms(options, message):
    with pytest.raises(InputError, match=message) as caught:
        read_datasets("log.csv", **OF_LOG | options)
    assert " --" not in str(caught.value)


def test_a_log_splits_into_a_table_of_each_kind_on_one_clock():
    data = read_datasets("log.csv", split={"kind": "buy"}, time="at", value="qty", keep="qty>0", **OF_LOG)
    assert {name: (len(table.frame), table.value, table.time) for name, table in data.items()} == {
        "log": (1, "qty", "at"),
        "cart": (1, "qty", "at"),
        "view": (1, None, "at"),
    }
    assert next(iter(data)) == "log" and data["view"].frame["at"].tolist() == [pd.Timestamp("2024-02-01 09:00")]
    assert "1 row without an id left out" in str(data) and "view, from log.csv: 1 of 5 rows" in str(data)
    assert len(read_datasets("log.csv", split="kind=buy,cart", **OF_LOG)["log"].frame) == 3


@pytest.mark.parametrize(
    "column, values, is_pointed_out",
    [("day", "2024-01-31", True), ("x", 1700000000, True), ("timestamp", 5, True), ("order_id", 1700000000, False)],
)
def test_an_unused_time_is_pointed_out(column, values, is_pointed_out):
    pd.DataFrame({"user": [1, 2], "item": [3, 4], column: values}).to_csv("t.csv", index=False)
    assert (f"add --time {column}" in understood("fit t.csv --ids user,item")) == is_pointed_out
    assert "add --time" not in understood("fit t.csv --ids user,item --time none")


@pytest.mark.parametrize(
    "texts, labels",
    [(["9.5", "10", "10.5"], [9.5, 10, 10.5]), (["31/01/2024", "01/02/2024", "02/02/2024"], "2024-01-31")],
)
def test_ordered_ids_are_numbers_or_dates_down_the_side_and_along_the_top(texts, labels):
    labels = list(pd.date_range(labels, periods=3)) if isinstance(labels, str) else labels
    pd.DataFrame({"site": "a", "slot": texts, "x": [3, 4, 5]}).to_csv("long.csv", index=False)
    pd.DataFrame([[3, 4, 5]], ["a"], texts).to_csv("wide.csv")
    for name, value in ("long", "x"), ("wide", None):
        data = read_datasets(f"{name}.csv", ids="site,slot", value=value, ordered="slot")
        assert data[name].frame["slot"].tolist() == labels and ", ordered as " in str(data)


def test_it_prints_what_the_command_does_and_takes_the_flags_in_any_form():
    expected = understood(f"{FIT} --side films.csv --kind genres=categories --ids films:filmId").strip()
    for options in [
        {"ids": ["userId,filmId", "films:filmId"], "kind": "genres=categories"},
        {"ids": ["userId", "filmId"], "kind": {"genres": "categories"}},
        {"ids": {"ratings": ["userId", "filmId"], "films.csv": "filmId"}, "kind": {"films": {"genres": "categories"}}},
    ]:
        data = read_datasets(Path("ratings.csv"), [Path("films.csv")], value="rating", **options)
        assert isinstance(data, dict) and list(data) == ["ratings", "films"] and str(data) == repr(data) == expected


def test_what_is_no_option_or_no_path():
    with pytest.raises(TypeError, match='Did you mean "value"'):
        read_datasets("log.csv", values="qty")
    with pytest.raises(TypeError, match="Pass it to LinkPredictor"):
        read_datasets("log.csv", horizon="28D")
    with pytest.raises(TypeError, match="takes paths"):
        read_datasets(pd.DataFrame())
