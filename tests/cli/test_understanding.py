"""How files are understood. Nothing here is fitted."""

import re

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, LinkPredictor, Similarity, Table
from tests.cli.shop import USERS, refusal, run, tables

FIT = "fit ratings.csv --ids userId,filmId --value rating"
RATINGS, FILMS = tables()
IDS = FILMS["filmId"].to_numpy()


class Reached(Exception):
    pass


@pytest.fixture
def datasets(folder, monkeypatch):
    """Return what a command would fit."""

    def stop(self, X, **options):
        raise Reached(X)

    def datasets(line):
        with pytest.raises(Reached) as reached:
            pytest.fail(run(line).err)
        return reached.value.args[0]

    monkeypatch.setattr(LinkPredictor, "fit", stop)
    return datasets


def understood(line):
    result = run(f"{line} --dry-run")
    assert result.status == 0, result.err
    return result.out


def flags_in(text):
    return re.findall(r"  (--[\w-]+[ =].+)$", text, re.MULTILINE)


def square(ids, name):
    return pd.DataFrame(np.eye(len(ids)) / 2 + 0.25, pd.Index(ids, name=name), ids).reset_index()


SIDES = {
    "attributes": ("attributes", FILMS.assign(year=1990 + IDS)),
    "attributes under another name": ("attributes", pd.DataFrame({"id": USERS, "age": range(40)})),
    "names": ("names", FILMS[["filmId", "title"]].rename(columns={"title": "name"})),
    "tags in rows": ("tags", pd.DataFrame({"Film ID": IDS.repeat(2), "tag": ["old", "long"] * 32})),
    "weighted tags": ("tags", pd.DataFrame({"filmId": IDS.repeat(2), "word": [7, 9] * 32, "count": 3})),
    "pairs": ("pairs", RATINGS[:200].rename(columns={"rating": "clicks"}).assign(clicks=2)),
    "friends": ("pairs", pd.DataFrame({"userId": USERS[1:], "friend": USERS[:-1]})),
    "a similarity matrix": ("similarity", square(IDS, "filmId")),
    "a similarity without a corner": ("similarity", square(USERS, "")),
    "similar pairs": ("similarity", pd.DataFrame({"film_a": IDS[1:], "film_b": IDS[:-1], "similarity": 0.5})),
}


@pytest.mark.parametrize("name", SIDES)
def test_a_side_files_role_follows_from_its_columns_and_the_printed_flags_say_the_same(name, datasets):
    role, table = SIDES[name]
    table.to_csv("side.csv", index=False)
    guessed = flags_in(understood(f"{FIT} --side side.csv"))
    assert f"--role side:{role}" in guessed
    assert flags_in(understood(f"fit ratings.csv --side side.csv {' '.join(guessed)}")) == guessed
    kind = {"attributes": Attributes, "similarity": Similarity, "names": type(None)}.get(role, Table)
    assert isinstance(datasets(f"{FIT} --side side.csv").get("side"), kind)


def test_it_says_what_it_found(folder):
    text = understood(f"{FIT} --side films.csv")
    for fact in (
        f"ratings.csv: {len(RATINGS)} rows",
        "matching 30 of the 30 in ratings; 2 new",
        "unknown, as the values",
    ):
        assert fact in text
    assert {"--unlisted missing", "--kind films:genres=tags", "--names films:title"} <= set(flags_in(text))


def test_each_guess_can_be_overruled(datasets):
    FILMS.assign(studio=IDS % 3, note="x").to_csv("films.csv", index=False)
    got = datasets(f"{FIT} --unlisted zero --side films.csv --kind studio=categories --ignore note --names none")
    assert got["ratings"].unlisted == "zero"
    assert got["films"].kinds == {"title": "text", "genres": "tags", "studio": "categories"}
    got = datasets(f"{FIT} --side films.csv --role films:tags --ids films:filmId,genres")["films"]
    assert got.frame[:2].to_numpy().tolist() == [[1, "Action"], [1, "Crime"]]


def test_messy_files_give_the_datasets_of_clean_ones(datasets, folder):
    clean = datasets(f"{FIT} --side films.csv")
    text = RATINGS.set_axis([" USER ID", "Film_Id ", "Rating"], axis=1).to_csv(sep=";", decimal=",", index=False)
    (folder / "ratings.csv").write_bytes(f"Export;;\r\n\r\n{text};;\nTotal;;1\n".encode("utf-16"))
    FILMS.assign(title=FILMS["title"].str.lstrip("=")).rename(columns={"filmId": "FILM ID"}).to_excel("films.xlsx")
    messy = datasets(f"{FIT} --side films.xlsx")
    assert messy["ratings"].frame.to_numpy().tolist() == clean["ratings"].frame.to_numpy().tolist()
    assert set(clean["ratings"].frame["userId"]) == set(USERS) and messy["ratings"].modes == clean["ratings"].modes
    pd.testing.assert_frame_equal(messy["films"].frame, clean["films"].frame)


@pytest.mark.parametrize(
    "text, flags, graph",
    [
        ("a,b\n1,2\n2,3\n3,4\n", "", "undirected"),
        ("a,b\n1,2\n2,3\n3,4\n", "--graph directed", "directed"),
        ("follower,followed\n1,2\n2,3\n3,4\n", "", "directed"),
        ("who,whom\nann,bo\nbo,ann\nbo,cy\n", "", "directed"),
        ("user,item\n1,2\n2,3\n3,4\n", "", "no"),
        ("user,item\n1,2\n2,3\n3,4\n", "--graph undirected", "undirected"),
        (",x,y,z\nx,0,1,0\ny,1,0,1\nz,0,1,0\n", "", "undirected"),
    ],
)
def test_graphs(text, flags, graph, folder, datasets):
    (folder / "g.csv").write_text(text)
    table, guessed = datasets(f"fit g.csv {flags}")["g"], flags_in(understood(f"fit g.csv {flags}"))
    assert f"--graph {graph}" in guessed and flags_in(understood(f"fit g.csv {' '.join(guessed)}")) == guessed
    assert table.symmetric == (graph == "undirected") and len(set(table.modes.values())) == 1 + (graph == "no")


@pytest.mark.parametrize("back, weights", [(3, [3, 3]), (1, [1, 3])])
def test_weights_listed_both_ways_are_not_doubled(back, weights, folder, datasets):
    (folder / "g.csv").write_text(f"a,b,weight\nx,y,3\ny,x,{back}\n")
    table = datasets("fit g.csv --ids a,b --value weight")["g"]
    assert sorted(table.frame["weight"]) == weights
    assert (table.symmetric, table.duplicates) == ((True, "max") if back == 3 else (False, "sum"))


def test_the_empty_cells_of_a_matrix_are_unknown(folder, datasets):
    RATINGS.pivot(index="userId", columns="filmId", values="rating").to_csv("wide.csv")
    table = datasets("fit wide.csv --side films.csv")["wide"]
    assert table.unlisted == "missing" and list(table.modes) == ["userId", "filmId"]
    assert sorted(table.frame.dropna().to_numpy().tolist()) == sorted(RATINGS.to_numpy().tolist())


def test_ids_that_lost_their_zeros_are_a_doubt(folder, datasets):
    (folder / "ages.csv").write_text("userId,age\n2,30\n3,40\n")
    assert re.search('ages.csv, line 2: .*"2", where ratings.csv has "002".*--match', refusal(f"{FIT} --side ages.csv"))
    assert datasets(f"{FIT} --side ages.csv --match loose")["ages"].frame.index.tolist() == ["002", "003"]


@pytest.mark.parametrize(
    "last_row, line, message",
    [
        ("", "fit rating.csv", "no file rating.csv. Did you mean ratings.csv"),
        ("", "fit ratings.csv", "Say which hold the ids, as in --ids userId,filmId"),
        ("", "fit ratings.csv --ids user,filmId", 'ratings.csv has no column "user".*"userId"'),
        ("", f"{FIT} --ignore nothing", "no file has the column"),
        ("", f"{FIT} --role film:tags", 'no file "film"'),
        ("", f"{FIT} --side ratings.csv", "the main table again"),
        ("", f"{FIT} --effort huge", "invalid choice"),
        ("", f"{FIT} --out ./ratings.csv", "is an input"),
        ("", f"{FIT} --side films.csv --report films.csv", "is an input"),
        ("", f"{FIT} --out a --report a", "the file of --out too"),
        ("", f"{FIT} --out nowhere/model.npz", "there is no folder"),
        ("", f"{FIT} --out top.csv", "this is no table"),
        ("002,1,good", FIT, 'line {last}: column "rating" has "good", which is not a number'),
        (",1,3", FIT, 'line {last}: column "userId" has no id'),
        ("NA,2,0.5", FIT, "lines 2 and {last}: .*different values.*--duplicates mean"),
        ("1.23E+17,1,3", FIT, "line {last}: .*a spreadsheet has rounded"),
    ],
)
def test_a_fault_is_one_message_and_changes_nothing(last_row, line, message, folder):
    with open("ratings.csv", "a") as stream:
        stream.write(last_row)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert re.search(message.format(last=len(RATINGS) + 2), refusal(line))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_link_to_an_input_is_that_input(folder):
    (folder / "model.npz").symlink_to("ratings.csv")
    assert "is an input" in refusal(f"{FIT} --out model.npz")


@pytest.mark.parametrize(
    "text, message",
    [
        ("colour,hue\nred,1\nblue,2\n", "none of its columns .* --ids side:colour=filmId"),
        ("filmId,year\ntt1,1990\ntt2,1991\n", 'none of those of "filmId"'),
        ("filmId\n1\n2\n", "has only ids"),
        (FILMS.to_csv(index=False) + "1,Other,Drama\n", "lines 2 and 34: the id 1 has two different rows"),
    ],
)
def test_a_side_file_that_cannot_be_used_says_why(text, message, folder):
    (folder / "side.csv").write_text(text)
    assert re.search(f"side.csv.*{message}", refusal(f"{FIT} --side side.csv"))
