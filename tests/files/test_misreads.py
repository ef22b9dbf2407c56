"""Files that are easily read wrongly without a word, each beside a like one that must stay as it is."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.worksheet.formula import ArrayFormula

from sklearn_gctf.files import delimited, survey
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.options import Options

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def workbook(*rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_workbooks_numbers_never_meet_the_decimal_mark_of_its_text(options, read):
    content = workbook(["id", "x", "y"], ["a", 1.125, "1,5"], ["b", 2.375, 2.125])
    assert read(content, **options).to_dict("list") == {"id": ["a", "b"], "x": [1.125, 2.375], "y": [1.5, 2.125]}


def test_a_workbooks_escapes_and_array_formulas(read):
    content = workbook(
        ["id", "note"], ["a", "one_x000D_\ntwo"], ["b", "end_x000D_"], ["c", ArrayFormula("B4", "=A1:A2")]
    )
    assert read(content)["note"].tolist() == ["one\r\ntwo", "end", "=A1:A2"]


def test_merged_cells_all_have_their_value_but_a_merged_title_is_no_header(read):
    rows = ["Ratings"], ["user", "film", "x", "y"], ["ann", "Heat", 1, 2], [None, "Up", 3], ["bo", "Up", 4, 5]
    table = read(workbook(*rows, merged=["A1:D1", "A3:A4", "C4:D4"]))
    assert table.to_numpy().tolist() == [["ann", "Heat", 1, 2], ["ann", "Up", 3, 3], ["bo", "Up", 4, 5]]


@pytest.mark.parametrize("sep", ["\t", "|", "::"])
@pytest.mark.parametrize("last", ['vinyl 7"', '"Weird" Al', "none"])
def test_quotation_marks_that_are_text_swallow_no_row(sep, last, read):
    titles = ['"12 inch', "Heat", "Up", last, "Fargo"]
    text = f"id{sep}title\n" + "".join(f"{n}{sep}{title}\n" for n, title in enumerate(titles))
    assert read(text)["title"].tolist() == titles


@pytest.mark.parametrize("sep", [",", "\t"])
def test_a_quoted_field_may_span_lines(sep, read):
    notes = ["Flat 2\nHigh Street, Leeds", "plain"]
    assert read(pd.DataFrame({"id": [1, 2], "note": notes}).to_csv(sep=sep, index=False))["note"].tolist() == notes


@pytest.mark.parametrize("genres", [["a,b", "c,d", "a,c", "b,d"], ["a", "b,c", "a,c", "a,b,c"]])
def test_commas_inside_fields_between_bars(genres, read):
    rows = "".join(f"{n}|Film {n}|{of_film}\n" for n, of_film in enumerate(genres))
    assert read("film|title|genres\n" + rows)["genres"].tolist() == genres
    assert read(rows, header=["film", "title", "genres"])["genres"].tolist() == genres


def test_bars_inside_fields_between_commas(read):
    assert read("film,genres\n1,a|b\n2,c|d\n3,a|d\n")["genres"].tolist() == ["a|b", "c|d", "a|d"]


@pytest.mark.parametrize("header", ["target,drug", "from,to", "h1,h2"])
def test_names_above_ids_are_a_header(header, read):
    assert list(read(f"{header}\nnode10,node7\nnode11,node8\n")) == header.split(",")


@pytest.mark.parametrize("first", ["(500) Days of Summer (2009),(no genres listed)", "(untitled),[none]", "(x),(12.5)"])
def test_brackets_alone_make_no_row_of_units(first, read):
    below = "Heat,7\n" if first.endswith("5)") else "Heat (1995),Crime\n"
    table = read(f"title,other\n{first}\n{below}", text="other")
    assert table.iloc[0].tolist() == first.split(",") and len(table) == 2


def test_ids_with_a_point_stay_text(read):
    table = read("paper,icd_code,price\n0704.0001,250.1,2.5\n0704.0010,250.10,2.50\n")
    assert table.to_numpy().tolist() == [["0704.0001", "250.1", 2.5], ["0704.0010", "250.10", 2.5]]
    unclear = "a,dx\nx,250.1\ny,250.10\n"
    with pytest.warns(UserWarning, match='line 3: .*"250.10" beside "250.1".*decimal=\'.\''):
        assert read(unclear)["dx"].tolist() == ["250.1", "250.10"]
    assert read(unclear, decimal=".")["dx"].tolist() == [250.1, 250.1]
    assert read("a,x,user_id\np,4,7.0\nq,4.0,\n").iloc[0].tolist() == ["p", 4, 7]


@pytest.mark.parametrize("day", ["2024/01/02", "2024-1-2", "2024-01-02 12:00 AM", "2024/01/02 00:00", "02/01/2024"])
def test_a_date_that_starts_with_its_year_is_never_day_first(day, read):
    assert read(f"a,day\nx,{day}\n", dates="day-first")["day"][0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("ids", [[101, 7, 55], [1, 2, 3], [2, 0, 1]])
def test_ids_in_an_unnamed_index_of_parquet(ids, read):
    content = pd.DataFrame({"year": [1990, 1991, 1992]}, ids).to_parquet()
    assert read(content).to_dict("list") == {"unnamed": ids, "year": [1990, 1991, 1992]}


def test_the_row_numbers_of_a_filtered_long_table_are_no_ids(read):
    pairs = pd.DataFrame(np.argwhere(np.ones((9, 9))), columns=["user", "item"]).sample(60, random_state=0)
    assert list(read(pairs.to_parquet())) == ["user", "item"]


def test_sparks_dates_do_not_wrap(read):
    days = [datetime.datetime(9999, 12, 31), datetime.datetime(1500, 1, 1)]
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"day": days}), stream, use_deprecated_int96_timestamps=True)
    assert read(stream.getvalue())["day"].tolist() == days


def test_snap_and_double_colons(read):
    snap = "# Directed graph: x.txt\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n0\t1\n0\t2\n"
    for text in snap, snap.replace("\t", " "), snap.replace("Id\t", "Id ").replace("\t", "   "):
        assert read(text).to_dict("list") == {"FromNodeId": [0, 0], "ToNodeId": [1, 2]}
    assert list(read("# of visits,user\n3,ann\n4,bo\n")) == ["# of visits", "user"]
    films = read("1::Harbour: The Return, Again::a|b\n2::Up::c|d\n", header=["id", "title", "genres"])
    assert films.iloc[0].tolist() == [1, "Harbour: The Return, Again", "a|b"]


WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 40))).add_prefix("c")
ODD_COLUMNS = {
    "whole numbers": [*range(30)],
    "whole floats": [1.0] * 30,
    "a gap": [0.5] * 29 + [np.nan],
    "a late leading zero": ["12"] * 29 + ["012"],
    "a late long id": ["12"] * 29 + ["12345678901234567"],
    "an early long id": ["12345678901234567"] + ["12"] * 29,
    "a late id past any integer": ["12"] * 29 + ["1" * 25],
    "words": ["x"] * 30,
    "flags": [True, False] * 15,
    "huge numbers": [1.5e20] * 30,
}


@pytest.mark.parametrize("name", ODD_COLUMNS)
@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}, {"quoting": csv.QUOTE_NONNUMERIC}], ids=str)
def test_a_wide_file_reads_to_the_last_digit_as_a_narrow_one_does(name, form, read, monkeypatch):
    monkeypatch.setattr(delimited, "_CELLS_AT_ONCE", 1)
    monkeypatch.setattr(delimited, "_FEWEST_ROWS_AT_ONCE", 15)  # so that batches differ in what they hold
    table = WIDE.assign(c20=ODD_COLUMNS[name])
    pd.testing.assert_frame_equal(read(table.to_csv(index=False, **form)), table, check_exact=True)


def test_a_wide_file_keeps_the_text_of_its_header_and_of_its_ids(read):
    names = [f"{n}.10" for n in range(1, 39)]
    table = WIDE.set_axis(["", *names, "icd_code"], axis=1).assign(**{"": "x", "icd_code": ["1.1"] * 29 + ["1.10"]})
    padding = ("Title" + "," * 39 + "\n") * 12
    got = read(padding + table.to_csv(index=False))
    assert list(got)[1:-1] == names and got["icd_code"].tolist() == table["icd_code"].tolist()


@settings(derandomize=True, max_examples=150, database=None, deadline=None)
@given(st.sampled_from(",\t "), st.lists(st.sampled_from([*'SSSa1é"\n\n\r ', '""', "\r\n", "007"]), max_size=25))
def test_the_cells_and_lines_are_those_of_the_csv_module(sep, signs):
    text = "x" + "".join(signs).replace("S", sep)
    source = Text.of("t", text.encode(), Options(sep=sep, quotes="csv", encoding="utf-8"))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True, strict=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(survey, "_PIECE", 5)
        patch.setattr(delimited, "_CELLS_AT_ONCE", 1)
        patch.setattr(delimited, "_FEWEST_ROWS_AT_ONCE", 2)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row] or [""]) for row in reader]
        except csv.Error:
            with pytest.raises(ValueError, match="quotation mark"):
                delimited.read_delimited(source)
            return
        grid = delimited.read_delimited(source)
    assert [grid.cells(n, slice(width)).tolist() for n, width in enumerate(grid.widths)] == [row for _, row in rows]
    assert grid.lines.tolist() == [1, *(end + 1 for end, _ in rows[:-1])]
