"""From files to a model, and from the model to lists and scores."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, LinkPredictor, Table, load_model, read_datasets, read_table, save_model
from tests.cli.shop import GENRES, QUICKLY, USERS, refusal, run, tables, write_shop

pytestmark = pytest.mark.compiled

RATINGS, FILMS = tables()
NEW_FILMS = pd.DataFrame({"filmId": [100, 101], "title": ["Love", "Guns"], "genres": GENRES})


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    write_shop(place := tmp_path_factory.mktemp("fit"))
    result = run(
        f"fit {place}/ratings.csv --ids userId,filmId --value rating --side {place}/films.csv {QUICKLY} "
        f"--out {place}/model.npz --report {place}/report.html"
    )
    assert result.status == 0 and not result.err
    return place, result.out


@pytest.fixture
def model(fitted, folder):
    return load_model(shutil.copy(fitted[0] / "model.npz", folder))


def test_fit_is_the_python_call_and_prints_its_evidence(fitted, model):
    data = {
        "ratings": Table(RATINGS, ["userId", "filmId"], "rating", "missing"),
        "films": Attributes(FILMS, "filmId", id="filmId", columns=["genres"]),
    }
    direct = LinkPredictor(effort="quick", n_threads=1, random_state=0).fit(data)
    np.testing.assert_array_equal(model.predict_links(), direct.predict_links())
    assert f"beats the simple rule on typical error: {direct.summary_['value'][1]:.3f}" in fitted[1]
    assert re.search("For new films, the model beats .*\n  films: helps", fitted[1])
    assert "Film " in (fitted[0] / "report.html").read_text("utf-8")


@pytest.mark.parametrize("out", ["top.csv", "top.xlsx", "top.parquet"])
def test_lists_read_back_and_score_the_same(out, model):
    assert run(f"recommend model.npz --per 'user id' -k 3 --out {out}") == (0, "", "")
    top, expected = read_table(out), model.top_links(3, per="userId")
    assert list(top) == ["userId", "filmId", "film_name", "score"] and set(top["userId"]) == set(USERS)
    assert top[["userId", "filmId"]].to_numpy().tolist() == expected[["userId", "filmId"]].to_numpy().tolist()
    assert top["film_name"].tolist() == FILMS["title"][top["filmId"] - 1].tolist()
    np.testing.assert_allclose(top["score"], expected["score"], 1e-6)
    assert run(f"score model.npz {out} --out scored.csv").status == 0
    np.testing.assert_allclose(read_table("scored.csv").iloc[:, -1], top["score"], 1e-5)


def test_without_out_only_the_results_go_to_standard_output(model):
    top = run("recommend model.npz --per userId -k 2 --where 'userId==1+1,002' --include-known").table
    assert top["userId"].tolist() in (["002"] * 2 + ["'=1+1"] * 2, ["'=1+1"] * 2 + ["002"] * 2)
    assert (top["score"] > 4).all()


def test_new_films_are_ranked_and_scored_from_their_side_file(model, folder):
    pd.concat([FILMS, NEW_FILMS]).rename(columns=str.upper).to_csv("more.csv", index=False)
    result = run("recommend model.npz --new more.csv --per userId -k 1 --where userId=002,003")
    assert result.table[["userId", "film_name"]].to_numpy().tolist() == [["002", "Love"], ["003", "Guns"]]
    assert "2 new" in result.err
    (folder / "pairs.csv").write_text("note,filmId,userId\na,100,002\nb,1,002\nc,101,002\n")
    scored = run("score model.npz pairs.csv --new more.csv").table
    films = {"films": Attributes(NEW_FILMS, "filmId", id="filmId", columns=["genres"])}
    new = model.predict_links(films, mode="filmId", cells={"userId": ["002", "002"], "filmId": [100, 101]})
    expected = new[0], model.predict_links(cells={"userId": ["002"], "filmId": [1]})[0], new[1]
    assert scored["note"].tolist() == ["a", "b", "c"] and scored["score"].tolist() == pytest.approx(expected, 1e-5)


def test_a_new_user_gets_a_list_from_a_few_ratings(model, folder):
    (folder / "zoe.csv").write_text(
        "userId,filmId,rating\n" + "".join(f"zoe,{n},{1 + n % 2 * 4}\n" for n in range(1, 9))
    )
    top = run("recommend model.npz --new zoe.csv --per userId -k 5").table.astype({"filmId": int})
    assert top["userId"].tolist() == ["zoe"] * 5 and (top["filmId"] % 2 == 1).all() and (top["filmId"] > 8).all()


def test_an_unseen_id_is_refused_or_gets_an_average(model, folder):
    (folder / "pairs.csv").write_text("userId,filmId\n002,1\nzoe,1\n")
    assert re.search(
        'pairs.csv, line 3: the model has no userId "zoe".*--unknown', refusal("score model.npz pairs.csv")
    )
    result = run("score model.npz pairs.csv --unknown average")
    assert 2 < result.table["score"][1] < 4 and "line 3" in result.err


def test_read_datasets_gives_the_commands_model_with_its_names(model):
    data = read_datasets("ratings.csv", "films.csv", ids="userId,filmId", value="rating")
    direct = LinkPredictor(effort="quick", n_threads=1, random_state=0).fit(data)
    np.testing.assert_array_equal(model.predict_links(), direct.predict_links())
    assert direct.state_.profile.names["filmId"][1] == FILMS["title"][0]


def test_candidates_lowest_first_with_reasons(model, folder):
    candidates = pd.DataFrame({"filmId": [31, 32, 31], "userId": ["002", "002", "003"]})
    candidates.to_csv("among.csv", index=False)
    top = run("recommend model.npz --among among.csv --per userId --lowest").table
    expected = model.top_links(10, per="userId", among=candidates, lowest=True)
    assert top["filmId"].tolist() == ["31", "32", "31"] and np.allclose(top["score"], expected["score"])
    top = run("recommend model.npz --per userId --where userId=002 -k 1 --reasons 2").table
    reasons = model.reasons(("002", int(top["filmId"][0])), 2)
    assert len(reasons) == 2 and top["because"][0].split(" | ") == list(reasons["dataset"] + ": " + reasons["because"])
    stranger = run("recommend model.npz --per userId --where userId=zoe -k 2 --unknown average").table
    assert stranger["userId"].tolist() == ["zoe", "zoe"]


def test_intervals_and_similar_entities_are_those_of_python(model, folder):
    RATINGS[:5].to_csv("pairs.csv", index=False)
    scored = run("score model.npz pairs.csv --interval 0.8").table
    np.testing.assert_allclose(
        scored[["lower", "upper"]].astype(float), model.predict_interval(RATINGS[:5], level=0.8), 1e-6
    )
    nearest, expected = run("similar model.npz --where 'film id=1' -k 3").table, model.similar("filmId", 1, 3)
    assert list(nearest) == ["filmId", "similar", "film_name", "similar_name", "score"]
    assert nearest["similar"].astype(int).tolist() == expected["similar"].tolist()
    assert len(run("similar model.npz --of userId -k 2").table) == 2 * len(USERS)


def test_an_update_replaces_a_rating_with_a_lower_one_and_takes_in_new_films(model, folder):
    changed = RATINGS.query("rating == 5")[:1].assign(rating=1.0)
    changed.rename(columns=str.upper).to_csv("today.csv", index=False)
    NEW_FILMS.assign(genres="Romance, Comedy")[:1].to_csv("more.csv", index=False)
    result = run("update model.npz today.csv more.csv --out later.npz --report later.html")
    assert "New to the model: 1 film." in result.out and (folder / "later.html").exists()
    later = load_model("later.npz")
    cell = later.state_.schema.layout().locate(changed, "error")
    assert later.state_.data.tables["ratings"].local.lookup(cell).tolist() == [1]
    scores = later.predict_links(cells={"userId": ["002", "003"], "filmId": [100, 100]})
    assert scores[0] > 4 > 2 > scores[1]
    figures = run("evaluate model.npz today.csv --keep rating=1")
    assert "from the training data" in figures.err and "LinkPredictor,RMSE," in figures.out


@pytest.mark.parametrize(
    "line, message",
    [
        ("recommend ratings.csv", "ratings.csv"),
        ("recommend model.npz --per shop", "--per shop is none of the columns"),
        ("recommend model.npz --per userId,filmId", "leave one to recommend"),
        ("recommend model.npz -k 0", "a whole number from 1"),
        ("recommend model.npz --where userId=zoe", 'the model has no userId "zoe"'),
        ("recommend model.npz --new films.csv", "films.csv has no new filmId"),
        ("recommend model.npz --out model.npz", "is an input"),
        ("recommend model.npz --out top.xls", "not written as .xls"),
        ("recommend model.npz --reasons --lowest", "does not go with"),
        ("similar model.npz --of shop", 'no entities called "shop"'),
        ("similar model.npz --where filmId=999", 'the model has no filmId "999"'),
        ("similar model.npz --of userId --where filmId=1", "the same entities"),
        ("score model.npz ratings.csv --interval 90", "a share between 0 and 1"),
        ("evaluate model.npz films.csv", 'films.csv has no column "userId"'),
        ("update model.npz ratings.csv", "--out"),
        ("update model.npz ratings.csv --time rating --out m.npz", "the fit had no times"),
        ("score model.npz films.csv", 'films.csv has no column "userId"'),
        ("score model.npz ratings.csv --out ratings.csv", "is an input"),
    ],
)
def test_refusals(line, message, model):
    assert message in refusal(line)


def test_a_full_disk_leaves_the_old_file(model, folder, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (folder / "top.csv").write_text("old")
    before = set(folder.iterdir())
    monkeypatch.setattr(os, "fsync", fail)
    assert "top.csv could not be written (No space left on device)" in refusal("recommend model.npz --out top.csv")
    assert (folder / "top.csv").read_text() == "old" and set(folder.iterdir()) == before


def test_a_model_from_python_is_served(folder):
    links = pd.DataFrame(np.random.default_rng(0).random((30, 20)) < np.tile(np.eye(2), (15, 10)) / 2).rename_axis(
        index="u", columns="v"
    )
    save_model(model := LinkPredictor(effort="quick", random_state=0).fit(links), "model.npz")
    assert run("recommend model.npz -k 4").table["score"].tolist() == pytest.approx(model.top_links(4)["score"], 1e-6)


@pytest.mark.slow
def test_a_graph_and_its_new_nodes(folder):
    random = np.random.default_rng(0)
    a, b = np.nonzero(np.triu(random.random((60, 60)) < 0.4, 1))
    pd.DataFrame({"a": a, "b": b})[a % 3 == b % 3].to_csv("edges.csv", index=False)
    pd.DataFrame({"paper": range(60), "topic": list("xyz") * 20}).to_csv("papers.csv", index=False)
    (folder / "new.csv").write_text("paper,topic\n70,y\n")
    (folder / "pairs.csv").write_text("a,b\n70,1\n1,70\n70,2\n4,1\n1,4\n")
    assert run(f"fit edges.csv --side papers.csv {QUICKLY} --out model.npz --report report.html").status == 0
    top = run("recommend model.npz --per paper -k 2").table.astype({"a": int, "b": int})
    assert len(top) == 120 and (top["a"] != top["b"]).all() and (top["a"] % 3 == top["b"] % 3).all()
    top = run("recommend model.npz --new new.csv --per a -k 5").table
    assert set(top["a"]) == {"70"} and set(top["b"].astype(int) % 3) == {1}
    scores = run("score model.npz pairs.csv --new new.csv").table["score"]
    assert scores[0] == pytest.approx(scores[1]) and scores[0] > scores[2] and scores[3] == pytest.approx(scores[4])


@pytest.mark.long
def test_the_script_shows_progress_on_a_terminal_and_only_there(folder):
    pty = pytest.importorskip("pty")
    fcntl, termios = pytest.importorskip("fcntl"), pytest.importorskip("termios")
    script = shutil.which("sklearn-gctf", path=os.path.dirname(sys.executable))
    command = [script, *f"fit ratings.csv --ids userId,filmId --value rating {QUICKLY}".split()]
    plain = subprocess.run(command, capture_output=True, check=True)
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, np.array([24, 100, 0, 0], np.uint16).tobytes())
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs) as process:
        shown = os.read(ours, 10_000)
        assert process.communicate()[0] == plain.stdout
    os.close(ours)
    os.close(theirs)
    assert not plain.stderr and b"preparing" in shown
