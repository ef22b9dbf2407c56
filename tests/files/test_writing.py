import csv

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_gctf import read_table
from sklearn_gctf.files.text import inert, without_apostrophe
from sklearn_gctf.files.writing import write_table

IDS = ["=1+1", "+x", "-x", "@SUM(A1)", "'=1", "'x", "<b>", "007", "NA", 'a "b", c', "x;=1", "two\nlines", "日本", "-5"]
IDS += ["a\rb", "_x000D_", "_x0041_"]
FRAME = pd.DataFrame({"=id": pd.Series(IDS, dtype=object), "score": [n - 0.5 for n in range(len(IDS))]})


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "xlsx", "parquet"])
def test_our_own_output_reads_back(suffix, tmp_path):
    write_table(FRAME, path := str(tmp_path / f"out.{suffix}"))
    assert read_table(path).to_dict("list") == FRAME.to_dict("list")


def test_no_cell_is_a_formula(tmp_path):
    write_table(FRAME, str(tmp_path / "out.csv"))
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as stream:
        rows = list(csv.reader(stream))
    assert [row[0] for row in rows[:5]] == ["'=id", "'=1+1", "'+x", "'-x", "'@SUM(A1)"] and rows[1][1] == "-0.5"
    write_table(FRAME, str(tmp_path / "out.xlsx"))
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"} and cells[1].value == "=1+1"


@settings(derandomize=True, max_examples=200, database=None)
@given(st.text("'=+-@ 1a", max_size=5))
def test_making_text_inert_can_be_undone(text):
    assert without_apostrophe(inert(text)) == text and not inert(text).lstrip().startswith(("=", "+", "@"))


@pytest.mark.parametrize("text", ["\x01", "a\ufffe", "\uffff", "\ud800"], ids=ascii)
def test_text_that_a_workbook_cannot_hold_leaves_the_old_file(text, tmp_path):
    (path := tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(ValueError, match="Excel forbids"):
        write_table(pd.DataFrame({"id": pd.Series([text], dtype=object)}), str(path))
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
