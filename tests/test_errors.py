"""Errors and warnings carry their facts as fields, and the command line words them from those."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, TensorFactorizer, limits, read_table
from sklearn_gctf.cli.console import in_command_terms
from sklearn_gctf.errors import InputError, InputWarning
from tests.cli.shop import QUICKLY, run
from tests.selection.planted import listed, quick, world

ROWS = pd.DataFrame({"user": ["a", "b", "c"], "film": [1, 2, 1], "stars": [4, 5, 3]}, index=[10, 20, 30])


def ratings(**columns):
    return {"ratings": Table(ROWS.assign(**columns), ["user", "film"], "stars", "missing")}


def fields(complaint):
    return complaint.dataset, complaint.column, complaint.row, complaint.option


@pytest.mark.parametrize(
    "datasets, expected",
    [
        (ratings(stars=[4, "five", 3]), ("ratings", "stars", 20, None)),
        (ratings(user=["a", "b", None]), ("ratings", "user", 30, None)),
        (ratings(user=["a", "b", "a"]), ("ratings", None, None, "duplicates")),
        ({"ratings": Table(ROWS, ["user", "item"])}, ("ratings", "item", None, None)),
        (
            ratings() | {"people": Attributes(pd.DataFrame({"user": list("abc"), "age": [30, 41, "old"]}), "user")},
            ("people", "age", 2, None),
        ),
    ],
)
def test_an_error_says_where_in_its_fields_and_survives_another_process(datasets, expected):
    with pytest.raises(ValueError, match=f'"{expected[0]}"') as caught:
        quick().fit(datasets)
    twin = pickle.loads(pickle.dumps(caught.value))
    assert fields(caught.value) == fields(twin) == expected
    assert str(twin) == str(caught.value) == " ".join(filter(None, [twin.cause, twin.remedy, twin.in_python]))


def test_arguments_files_and_warnings_have_fields_too(tmp_path):
    with pytest.raises(ValueError, match="`rank` must be") as caught:
        TensorFactorizer(0).fit(np.eye(2))
    assert caught.value.option == "rank"
    with pytest.raises(TypeError, match="Table takes") as caught:
        Table([[1, 2]], ["a", "b"])
    assert caught.value.cause.startswith("Table takes")
    (path := tmp_path / "t.csv").write_text("a,n\nx,01/02/2024\n")
    with pytest.raises(ValueError, match="may come first") as caught:
        read_table(path)
    assert fields(caught.value) == (str(path), "n", 2, "dates")
    with pytest.warns(UserWarning) as warned:
        quick().fit(ratings(stars=1))
    assert (*fields(warned[0].message), warned[0].message.value) == ("ratings", None, None, "unlisted", "zero")


def test_the_command_line_goes_by_fields_and_leaves_the_users_text_alone():
    cause = '"t" has the id "a=1. See `x`" in column "t".'
    error = InputError(cause, "Drop it.", in_python="Use dropna().", dataset="t", option="unlisted", value="zero")
    expected = 'in/t.csv has the id "a=1. See `x`" in column "t". Drop it. For that, add --unlisted zero.'
    assert in_command_terms(error, {"t": "in/t.csv"}) == expected
    assert in_command_terms(InputWarning("It is odd.", in_python="Pass p=0.", option="p"), {}) == "It is odd."


def test_a_warning_of_the_fit_names_the_file_and_the_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.assign(stars=1).to_csv("seen.csv", index=False)
    shown = run(f"fit seen.csv --ids user,film --value stars --unlisted missing {QUICKLY}").err
    assert "Every observed cell of seen.csv is 1" in shown and "add --unlisted zero." in shown
    assert "seen.csv has too few links" in shown and "`" not in shown and "Table(" not in shown


def test_a_link_predictor_is_never_told_to_use_a_parameter_that_it_lacks(monkeypatch):
    ends = {"a": "user", "b": "user"}
    friends = Table(listed(world().friends, "ab"), ends, symmetric=True)
    model = quick().fit(friends)
    strangers = Table(pd.DataFrame({"a": ["x", "x"], "b": ["y", "u001"]}), ends, symmetric=True)
    with pytest.warns(UserWarning, match="join new entities.*add them to the data and fit again") as warned:
        model.predict_links(strangers, mode="user")
    assert "warm_start" not in str(warned[0].message)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="Fitting the factors.*MAX_BYTES") as caught:
        quick().fit(friends)
    assert caught.value.option is None and "rank" not in str(caught.value)
