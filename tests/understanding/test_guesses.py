"""A guess needs evidence. Without it, reading stops and names the option."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, read_datasets
from sklearn_gctf.errors import InputError
from tests.cli.test_understanding import flags_in, understood

pytestmark = pytest.mark.usefixtures("folder")

RANDOM = np.random.default_rng(0)
USERS, FILMS = np.nonzero(RANDOM.random((60, 30)) < 0.4)
SEEN = pd.DataFrame({"user": USERS + 1, "film": FILMS + 1})
GENRES = [list(RANDOM.choice(["Noir", "Farce", "Epic", "Western"], 1 + n % 3, replace=False)) for n in range(30)]
VECTORS = RANDOM.normal(size=(30, 8)).round(3)


def beside_seen(side, main=SEEN, sep=",", **options):
    main.to_csv("seen.csv", index=False)
    pd.DataFrame(side).to_csv("side.csv", index=False, sep=sep)
    return read_datasets("seen.csv", "side.csv", **options)["side"]


def test_numbers_that_count_from_one_match_by_a_name_or_not_at_all():
    assert beside_seen({"movieId": range(1, 101), "year": 1990}).mode == "film"
    with pytest.raises(InputError, match="may be ids of .*ids='side:id=") as caught:
        beside_seen({"id": range(1, 101), "year": 1990})
    assert (caught.value.dataset, caught.value.option) == ("side.csv", "ids")
    assert beside_seen({"movieId": range(1, 101), "year": 1990}, SEEN.rename(columns={"film": "item"})).mode == "item"
    with pytest.raises(InputError, match="ids='side:movieId=work'"):
        beside_seen({"movieId": range(1, 101), "year": 1990}, SEEN.rename(columns={"film": "work"}))
    assert beside_seen({"id": range(1, 32), "year": 1990}).mode == "film"


def test_scattered_numbers_match_by_their_values():
    ids = np.sort(np.random.default_rng(0).choice(np.arange(1, 100), 45, replace=False))
    main = SEEN.assign(film=ids[SEEN["film"] * 3 // 2 - 1], user=SEEN["user"] % 50 + 1).drop_duplicates()
    main = main.assign(user=main["user"] * 2)
    assert beside_seen({"id": ids, "year": 1990}, main).mode == "film"


@pytest.mark.parametrize("key", ["film", "id"])
def test_a_count_called_users_is_no_id(key):
    side = beside_seen({key: range(1, 31), "users": np.bincount(FILMS)})
    assert isinstance(side, Attributes) and (side.mode, side.kinds) == ("film", {"users": "numbers"})


@pytest.mark.parametrize("columns", [["users", "film"], ["films", "users"]])
def test_such_a_count_may_stand_anywhere(columns):
    values = [np.bincount(FILMS) if name == "users" else range(1, 31) for name in columns]
    assert beside_seen(dict(zip(columns, values, strict=True))).kinds == {"users": "numbers"}


def test_row_numbers_do_not_take_the_place_of_a_side_files_ids():
    SEEN.to_csv("seen.csv", index=False)
    pd.DataFrame({"key": range(1, 31), "year": range(1991, 2021)})[::-1].to_parquet("side.parquet")
    assert read_datasets("seen.csv", "side.parquet")["side"].frame["year"][1] == 1991


def test_plural_names_of_ids():
    assert list(beside_seen(SEEN[:99].add_suffix("s")).modes.values()) == ["user", "film"]
    with pytest.raises(InputError, match="or counts.*ids='side:film,users'"):
        beside_seen({"film": SEEN["film"], "users": SEEN["user"]})


@pytest.mark.parametrize("ids", ["user,flim", "usr,flim", "usr,film", None])
@pytest.mark.parametrize("names", [{}, {"user": "usser", "film": "fiilm"}])
def test_row_numbers_make_no_matrix_of_a_long_table(ids, names):
    SEEN.assign(stars=3 + USERS % 3).rename(columns=names).to_csv("long.csv")
    with pytest.raises(InputError, match="has no column" if ids else "Say which hold the ids"):
        read_datasets("long.csv", ids=ids)


@pytest.mark.parametrize("columns", [[0, 1, 2, 3], ["item1", "item2", "item3", "item4"], list("wxyz")])
@pytest.mark.parametrize("ids", ["user,item", None])
def test_a_matrix_with_numbered_rows_is_one(columns, ids):
    pd.DataFrame(np.random.default_rng(0).integers(1, 6, (50, 4)), columns=columns).to_csv("wide.csv")
    assert len(read_datasets("wide.csv", ids=ids)["wide"].frame) == 200


def bought(name, values, **options):
    SEEN.assign(**{name: values}).to_csv("bought.csv", index=False)
    return read_datasets("bought.csv", ids=["user", "film"], value=name, **options)["bought"]


@pytest.mark.parametrize("name", ["quantity", "amount", "x"])
def test_a_return_among_purchases_stops(name):
    values = np.append(np.random.default_rng(0).geometric(0.6, len(SEEN) - 1), -1)
    with pytest.raises(InputError, match=f"line {len(SEEN) + 1}: .*keep='{name}>0'.*unlisted='missing'"):
        bought(name, values)
    table = bought(name, values, keep=f"{name}>0", unlisted="zero" if name == "x" else None)
    assert (table.unlisted, table.duplicates, len(table.frame)) == ("zero", "sum", len(SEEN) - 1)


def test_what_a_pair_without_a_row_is():
    assert bought("amount", 1.5 + USERS % 7).unlisted == "zero"
    assert bought("rating", USERS % 9 - 1).unlisted == bought("x", USERS % 5 + 1).unlisted == "missing"
    assert bought("amount", USERS % 5 - 2).unlisted == "missing"
    trust = np.random.default_rng(0).geometric(0.6, len(SEEN)) * np.where(FILMS % 10, 1, -1)
    assert bought("weight", trust).unlisted == "missing"
    with pytest.raises(InputError, match="may be counts.*unlisted='zero'"):
        bought("x", np.random.default_rng(0).geometric(0.6, len(SEEN)))


@pytest.mark.parametrize("write", [",".join, ", ".join, "; ".join, lambda tags: str(list(map(str, tags)))])
def test_tags_however_they_are_joined(write):
    side = beside_seen({"film": range(1, 31), "genres": map(write, GENRES)}, sep="\t")
    assert side.kinds == {"genres": "tags"} and side.frame["genres"].tolist() == GENRES
    pairs = read_datasets("seen.csv", "side.csv", role={"side": "tags"})["side"].frame
    assert pairs["genres"].tolist() == [tag for tags in GENRES for tag in tags]


def test_commas_in_names_and_prose_join_no_tags():
    places = ["Paris, France", "Lyon, France", "Bonn, Germany"] * 10
    plots = [f"A man goes to town number {n}, and then he comes home again" for n in range(30)]
    side = beside_seen({"film": range(1, 31), "place": places, "plot": plots})
    assert side.kinds == {"place": "categories", "plot": "text"}


@pytest.mark.parametrize(
    "write", [np.ndarray.tolist, str, repr, list, tuple, lambda row: " ".join(map(str, row))], ids=range(6)
)
def test_embeddings_in_one_column(write):
    side = beside_seen({"film": range(1, 31), "embedding": [*map(write, VECTORS[:-1]), None]})
    assert side.kinds == {"embedding": "vectors"} and side.frame["embedding"].iloc[-1] is None
    np.testing.assert_array_equal(side.frame["embedding"].tolist()[:-1], VECTORS[:-1])


@pytest.mark.parametrize(
    "last, message", [(np.full(2000, 0.5), "was cut short"), ([0.5, 1], "has 2 numbers, where the first has 8")]
)
def test_a_broken_embedding_is_named(last, message):
    with pytest.raises(InputError, match=f"side.csv, line 31: .*{message}"):
        beside_seen({"film": range(1, 31), "embedding": [*VECTORS[:-1].tolist(), last]})


def test_recboles_typed_headers():
    SEEN.assign(r=3 + USERS % 3, t=USERS).set_axis(
        ["user_id:token", "item_id:token", "rating:float", "timestamp:float"], axis=1
    ).to_csv("x.inter", sep="\t", index=False)
    items = {"item_id:token": range(1, 31), "movie_title:token_seq": [f"Film {n}" for n in range(30)]}
    items |= {"class:token_seq": map(" ".join, GENRES), "zip:token": FILMS[:30], "v:float_seq": ["1 2"] * 30}
    pd.DataFrame(items).to_csv("x.item", sep="\t", index=False)
    data = read_datasets("x.inter", "x.item")
    assert data["x"].value == "rating:float" and data.names["item_id:token"][1] == "Film 0"
    assert data["x_2"].kinds == {"class:token_seq": "tags", "zip:token": "categories", "v:float_seq": "vectors"}
    assert data["x_2"].frame["class:token_seq"].tolist() == GENRES
    assert read_datasets("x.inter", ids="user_id,item_id", time="timestamp")["x"].time == "timestamp:float"


@pytest.mark.parametrize("word, is_symmetric", [("Directed", False), ("Undirected", True)])
def test_snap_says_whether_its_graph_is_directed(word, is_symmetric, folder):
    (folder / "net.txt").write_text(f"# {word} graph: net.txt\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t3\n")
    table = read_datasets("net.txt")["net"]
    assert table.symmetric == is_symmetric and table.modes == {"FromNodeId": "node", "ToNodeId": "node"}


def test_names_in_the_main_table_go_to_their_own_ids():
    titles = [f"Film {film}" if n else "damaged" for n, film in enumerate(SEEN["film"])]
    SEEN.assign(title=titles, who=SEEN["user"].map("User {}".format), note="x").to_csv("seen.csv", index=False)
    names = read_datasets("seen.csv", names=["title", "who"], ignore="note").names
    assert dict(names["film"]) == {n: f"Film {n}" for n in range(1, 31)} and names["user"][7] == "User 7"
    with pytest.raises(InputError, match="names='note=film'"):
        read_datasets("seen.csv", ids="user,film", names="note")
    assert set(read_datasets("seen.csv", ids="user,film", names={"note": "user"}).names["user"]) == {"x"}


def test_printed_flags_are_accepted_whatever_the_names(folder):
    log = SEEN.assign(
        n=2 + USERS % 3, t=USERS, kind=np.where(USERS % 2, "buy", "see"), title=SEEN["film"].map("F{}".format)
    )
    log.set_axis(["who, really", "a=b", "-log x", "t", "kind", 'the "title"'], axis=1).to_csv("log.csv", index=False)
    side = {"a=b": range(1, 31), "x, y": VECTORS.tolist(), "p=q": ["low", "high"] * 15}
    pd.DataFrame(side).to_csv("side.csv", index=False)
    text = understood(
        "fit log.csv --side side.csv --ids '\"who, really\",a=b' '--value=-log x' --time t --split kind=buy "
        '--keep \'t>3\' --blank-ids skip --names \'"the ""title"""\''
    )
    assert "  categories  p=q" in text and "=vectors" in text and len(flags_in(text)) == 15
    assert understood(f"fit log.csv --side side.csv {' '.join(flags_in(text))}").count("--") == text.count("--")
    assert flags_in(understood(f"fit log.csv --side side.csv {' '.join(flags_in(text))}")) == flags_in(text)


def test_a_table_is_what_a_user_would_write():
    SEEN.to_csv("seen.csv", index=False)
    table = read_datasets("seen.csv")["seen"]
    assert repr(table) == repr(Table(SEEN, ["user", "film"])) and table.frame.equals(SEEN)
