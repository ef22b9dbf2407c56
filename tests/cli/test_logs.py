"""A log of several kinds of event, from its fit through a test to an update."""

import io
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Table, evaluate, load_model
from tests.cli.shop import QUICKLY, refusal, run

pytestmark = [pytest.mark.compiled, pytest.mark.slow]


def events():
    random = np.random.default_rng(0)
    users = random.integers(0, 40, 1500)
    items = 2 * random.integers(0, 12, 1500) + users % 2
    log = pd.DataFrame({"user": users, "item": items, "label": [f"Item {item}" for item in items]})
    log["kind"] = random.choice(["buy", "view"], 1500)
    log["qty"] = random.choice([1, 2, -1], 1500, p=[0.6, 0.3, 0.1])
    log["at"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(1500), "h")
    return log.assign(user=log["user"].mask(random.random(1500) < 0.05))


LOG = events()
BOUGHT = LOG.dropna().query("kind == 'buy' and qty > 0").astype({"user": int})
LATER = "log.csv --keep 'at>=2024-02-20'"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    place = tmp_path_factory.mktemp("log")
    LOG.to_csv(place / "log.csv", index=False)
    result = run(
        f"fit {place}/log.csv --ids user,item --time at --split kind=buy --keep 'qty>0' --keep 'at<2024-02-20' "
        f"--blank-ids skip --names label --horizon 7D --repeats {QUICKLY} --out {place}/model.npz"
    )
    assert result.status == 0, result.err
    return place


@pytest.fixture
def model(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path / "copy"))
    return load_model("model.npz")


def test_the_flags_reach_the_model(model):
    assert (model.horizon, model.repeats, list(model.state_.schema.timelines)) == ("7D", True, ["log", "view"])
    known = set(BOUGHT[BOUGHT["at"] < "2024-02-20"].query("user == 2")["item"].astype(str))
    top = run("recommend model.npz --per user --where user=2 -k 99").table
    assert known < set(top["item"]) and (top["item_name"] == "Item " + top["item"]).all()
    assert known.isdisjoint(run("recommend model.npz --per user --where user=2 -k 99 --exclude-known").table["item"])


def test_a_test_is_read_as_the_fit_was(model):
    rival = BOUGHT[["user", "item"]].drop_duplicates().assign(score=1.0)
    rival.to_csv("current.csv", index=False)
    result = run(f"evaluate model.npz {LATER} -k 5 --rival current.csv")
    test = Table(BOUGHT[BOUGHT["at"] >= "2024-02-20"], ["user", "item"], time="at")
    expected = evaluate(model, test, k=5, rivals={"current": rival})
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.out)), expected, rtol=1e-3)
    assert "qty>0, as in the fit" in result.err


def test_an_update_takes_each_kind_to_its_own_table(model, monkeypatch):
    newcomer = LOG[-1:].assign(user=77, item=99, label="Brand new", kind="buy", qty=1)
    later = pd.concat([LOG[LOG["at"] >= "2024-02-20"], newcomer, newcomer.assign(kind="share")])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(later.to_csv(index=False).encode())))
    result = run("update model.npz - --out model.npz --threads 1")
    assert "New to the model: 1 user and 1 item." in result.out and "1 row of kinds that the fit lacked" in result.out
    kept = later.dropna().query("qty > 0").astype({"user": int})
    kinds = {"log": "buy", "view": "view"}
    model.partial_fit({name: Table(kept[kept["kind"] == kinds[name]], ["user", "item"], time="at") for name in kinds})
    np.testing.assert_allclose(load_model("model.npz").predict_links(), model.predict_links(), 1e-6)
    assert run("similar model.npz --where item=99 -k 1").table["item_name"].tolist() == ["Brand new"]


def test_a_visitors_rows_may_have_times(model):
    BOUGHT[-40:].query("item % 2 == 1").assign(user=77).to_csv("visitor.csv", index=False)
    result = run("recommend model.npz --new visitor.csv --per user -k 3")
    assert "each row is an event" in result.err and (result.table["item"].astype(int) % 2 == 1).all()


@pytest.mark.parametrize(
    "line, message",
    [
        ("update model.npz bare.csv --out m.npz", "has the columns of several"),
        ("update model.npz log:bare.csv --out m.npz", "no clear column for the time"),
        ("update model.npz log.csv --out log.csv", "is an input"),
        ("update model.npz log.csv --out m.npz --report model.npz", "is an input"),
        ("evaluate model.npz log.csv --rival bare.csv", 'bare.csv has no column "score"'),
        ("score model.npz bare.csv --interval", "Intervals are for values and counts"),
        ("fit bare.csv --horizon 7D", "--time COLUMN"),
        ("fit bare.csv --repeats", "--order COLUMN"),
        ("fit log.csv --ids user,item --blank-ids skip --time at --horizon 7", "--horizon is 7"),
        ("fit log.csv --ids user,item --blank-ids skip --time at --horizon soon", "--horizon must be a duration"),
        ("fit log.csv --ids user,item --blank-ids skip --order at --time none --horizon 7", "--horizon is a length"),
        ("fit log.csv --ids user,item --blank-ids skip --time label", "cannot be read as a time"),
        ("fit - --side -", "read only once"),
    ],
)
def test_refusals(line, message, model):
    BOUGHT[["user", "item"]].to_csv("bare.csv", index=False)
    assert message in refusal(line)


@pytest.mark.long
def test_an_order_and_ordered_ids(folder):
    BOUGHT.assign(step=range(len(BOUGHT))).to_csv("plays.csv", index=False)
    assert run(f"fit plays.csv --ids user,item --order step {QUICKLY} --out plays.npz").status == 0
    BOUGHT[:9].assign(step=range(900, 909)).to_csv("more.csv", index=False)
    assert "step: orders the rows of each user" in run("update plays.npz more.csv --out plays.npz").out

    days = pd.date_range("2024-01-01", periods=60)
    readings = pd.DataFrame(np.sin(np.arange(60) / 5 + np.arange(8)[:, None] ** 2), list("abcdefgh"), days)
    long = readings.rename_axis(index="site", columns="day").stack().reset_index(name="x")
    long["day"] = long["day"].dt.strftime("%d/%m/%Y")
    is_hidden = long.index % 7 == 3
    long[~is_hidden].to_csv("readings.csv", index=False)
    long[is_hidden].to_csv("gaps.csv", index=False)
    assert run(f"fit readings.csv --ids site,day --value x --ordered day {QUICKLY} --out days.npz").status == 0
    assert load_model("days.npz").state_.schema.ordered == ("day",)
    np.testing.assert_allclose(run("score days.npz gaps.csv").table["score"], long["x"][is_hidden], atol=0.25)
