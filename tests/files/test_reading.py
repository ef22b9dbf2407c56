import bz2
import datetime
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sklearn_gctf import limits, read_table

CLEAN = "user,film,rating\n007,Amélie,4.5\nNA,Heat,3\n012,Heat,0.5\n007,Fargo,2\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "user": ["007", "NA", "012", "007"],
    "film": ["Amélie", "Heat", "Heat", "Fargo"],
    "rating": [4.5, 3, 0.5, 2],
}
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def gzipped(content):
    return gzip.compress(content, mtime=0)  # by default, its header holds the present second


def zipped(*members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members:
            archive.writestr(zipfile.ZipInfo(name), content)
    return stream.getvalue()


JSON_LINES = pd.DataFrame(EXPECTED).to_json(orient="records", lines=True)
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": SEMICOLONS,
    "quoted decimal commas": "\n".join('"' + row.replace(";", '","') + '"' for row in SEMICOLONS.splitlines()),
    "a hint for Excel": "sep=;\n" + SEMICOLONS,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "accents apart": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzipped(CLEAN.encode()),
    **{f"bzip2 at level {level}": bz2.compress(CLEAN.encode(), level) for level in (1, 5, 9)},
    "xz": lzma.compress(CLEAN.encode()),
    "a zip from a Mac": zipped(("data/", ""), ("data/t.csv", CLEAN), ("__MACOSX/data/._t.csv", "x")),
    "gzip in a zip": zipped(("t.csv.gz", gzipped(CLEAN.encode()))),
    "JSON lines": JSON_LINES,
    "JSON lines from Windows": (JSON_LINES + "\n").replace("\n", "\r\n").encode("utf-16"),
    "a JSON list": pd.DataFrame(EXPECTED).to_json(orient="records", indent=2),
    "double colons": CLEAN.replace(",", "::"),
    "comments": '# Ratings of "users, by film\n%\n' + CLEAN.replace("3\n", "3\n# more\n"),
    "a header in a comment": "# Ratings\n# " + CLEAN,
    "titles": "Ratings, by user\nExported on:,2024-01-31\n\n" + CLEAN,
    "a padded title": "Ratings,,\n,,\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("3\n", "3\n,,\n\n") + ",,\n",
    "a total": CLEAN + "Total,,10\n",
    "a subtotal": CLEAN.replace("3\n", "3\nSubtotal,,7.5\n") + "Grand Total,,10\n",
    "a footnote": CLEAN + "\nSource: our own survey\n",
    "units": "".join([HEADER, ",,(stars)\n", *ROWS]),
    "units without brackets": "".join([HEADER, ",,stars\n", *ROWS]),
    "a Markdown fence": f"```csv\n{CLEAN}```\n",
    "two files joined": "".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "spaces": CLEAN.replace(",", " , "),
    "an empty last column": CLEAN.replace("\n", ",\n"),
    "all at once": gzipped(f"Notes;;\n\n{SEMICOLONS};;\nTotal;;10,0\n".replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(name, read):
    assert read(SAVED[name]).to_dict("list") == EXPECTED


def test_parquet_keeps_its_types_and_its_index(tmp_path):
    pd.DataFrame(EXPECTED).set_index("user").to_parquet(tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet").to_dict("list") == EXPECTED


def test_a_workbook_gives_what_its_cells_show(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Ratings"], [], ["user", "day", "rating"], [7, datetime.date(2024, 1, 31), 4.5], ["NA", None, 3]]:
        book.active.append(row)
    book.active.append(["Total", None, 7.5])
    book.active["A4"].number_format = "000"
    book.create_sheet("notes", 0).append(["Read me"])
    book.active = 1
    book.save(path := tmp_path / "t.xlsx")
    table = read_table(path)
    assert table["user"].tolist() == ["007", "NA"] and table["rating"].tolist() == [4.5, 3]
    assert table["day"].tolist() == [pd.Timestamp("2024-01-31"), pd.NaT]
    book["notes"].append(["another", "table"])
    book.save(path)
    with pytest.raises(ValueError, match="has the sheets .*sheet='notes'"):
        read_table(path)
    assert len(read_table(path, sheet="Sheet")) == 2


def test_each_column_gets_the_plainest_type_that_loses_nothing(read):
    table = read(
        "n,long,price,share,seen,day,tags,gap\n"
        '1,12345678901234567890,"$1,234.50",50%,TRUE,31/01/2024,a|b,NA\n'
        "2,12345678901234567891,$2.00,5%,FALSE,01/02/2024,NA,1.5\n"
    )
    assert table["n"].dtype == np.int64 and table["seen"].dtype == bool and np.isnan(table.pop("gap")[0])
    assert table.iloc[0].tolist() == [1, "12345678901234567890", 1234.5, 0.5, True, pd.Timestamp("2024-01-31"), "a|b"]
    assert table["day"][1] == pd.Timestamp("2024-02-01") and table["tags"][1] == "NA"
    assert read("n,m\n1,2\n3,4\n", text="N").to_dict("list") == {"n": ["1", "3"], "m": [2, 4]}


def test_an_entity_called_total_stays(read):
    assert read("firm,sales\nShell,5\nBP,4\nTotal,3\n")["firm"].tolist() == ["Shell", "BP", "Total"]
    assert len(read("firm,sales\nShell,5\nBP,4\nTotal,9\n", totals="keep")) == 3


@pytest.mark.parametrize("header", [",a,b\n", "a,b\n"])
def test_a_matrix_from_pandas_or_r_has_its_ids_in_the_first_column(header, read):
    table = read(header + "x,1,0\ny,0,1\nz,1,1\n")
    assert table.to_dict("list") == {"unnamed": ["x", "y", "z"], "a": [1, 0, 1], "b": [0, 1, 1]}


@pytest.mark.parametrize(
    "content, message, options, first",
    [
        ('a,n\nx,"1,234"\ny,"2,500"\n', "line 2: .*decimals or thousands.*decimal=','", {"decimal": "."}, 1234),
        ("a,n\nx,01/02/2024\n", "line 2: .*dates='day-first'", {"dates": "day-first"}, pd.Timestamp("2024-02-01")),
        ("1,2.5\n3,4\n", "line 1: .*look like data.*header=", {"header": ["a", "n"]}, 2.5),
        ('a,n\n1,"12 inch\n2,vinyl 7"\n', "line 2: .*line 3.*quotes='plain'", {"quotes": "plain"}, '"12 inch'),
        ('a,n\n1,"x\n2,y"\n', "line 2: .*quotes='csv'", {"quotes": "csv"}, "x\n2,y"),
        ("hsa:10,D00002\nhsa:100,D00448\n", "line 1: .*look like data", {"header": ["a", "n"]}, "D00002"),
        ("P12345,Q9Y6K9\nO43526,P0A7B8\n", "line 1: .*look like data", {"header": ["a", "n"]}, "Q9Y6K9"),
        ("ann,bo\ncy,ann\nbo,di\n", "line 1: .*look like data", {"header": ["a", "n"]}, "bo"),
        ("% sym unweighted\n1 2\n3 4\n", "line 2: .*look like data", {"header": ["a", "n"]}, 2),
        ("#made by x\n1,2\n3,4\n", "line 2: .*look like data", {"header": ["a", "n"]}, 2),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(content, message, options, first, read):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **options)["n"][0] == first


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        (HEADER, "no rows below"),
        (CLEAN + "008,Heat\n", "line 6: it has 2 fields"),
        (CLEAN + "008,Good, Bad,4\n", "line 6: it has 4 fields"),
        (CLEAN.replace("NA", '"NA'), "line 3: a quotation mark"),
        (CLEAN.replace("film", "user"), 'several columns are named "user"'),
        (SEMICOLONS.replace("0,5", "0.5"), "one decimal mark"),
        ((CLEAN + "008,é").encode()[:-1], "line 6: this is not UTF-8"),
        (CLEAN + "\0", "line 6: it has a NUL"),
        (gzipped(CLEAN.encode())[:-9], "cut short or damaged"),
        (b"PK\x03\x04 and no more", "cut short or damaged"),
        (zipped(("a.csv", CLEAN), ("b.csv", CLEAN)), 'a zip archive of 2 files \\("a.csv", "b.csv"'),
        (bz2.compress(CLEAN.encode(), 1)[:-9], "cut short or damaged"),
        (JSON_LINES[:-9], "line 4: this is not JSON"),
        (JSON_LINES + "7\n", "line 5: this is no JSON object"),
        ('{"user": [1, 2], "film": [3, 4]}', "one JSON object of lists"),
        ("# only\n# comments\n", "has only comments"),
        (CLEAN.replace("Heat", '"He\nat"') + "008,Heat\n", "line 8: it has 2 fields"),
        (b"\xd0\xcf\x11\xe0", r"old \(.xls\)"),
    ],
)
def test_a_broken_file_is_refused_by_name(content, message, read):
    with pytest.raises(ValueError, match=f"t.csv.*{message}"):
        read(content)


def test_a_stray_word_among_numbers_is_named_and_kept(read):
    with pytest.warns(UserWarning, match='line 3: column "rating" has "three"'):
        assert read(CLEAN.replace(",3", ",three"))["rating"].tolist() == ["4.5", "three", "0.5", "2"]


@pytest.mark.parametrize(
    "name, content",
    [
        ("BYTES", CLEAN * 9),
        ("BYTES", gzipped(b"a,b\n" * 999)),
        ("BYTES", zipped(("t", b"a,b\n" * 999))),
        ("COLUMNS", "a," * 999),
        ("CELLS", JSON_LINES * 99),
        *(("CELLS", line * 299) for line in ("1,2\n", "1;2\r", "1::2\r\n", "1 2\n", "1\r", '"1"|"2"\n')),
    ],
    ids=lambda value: repr(value[:9]),
)
def test_a_file_past_a_limit_is_refused(name, content, read, monkeypatch):
    monkeypatch.setattr(limits, f"MAX_FILE_{name}", 200)
    monkeypatch.delattr(pd, "read_csv")  # the refusal comes before the parsing
    with pytest.raises(ValueError, match=f"more than 200 .*MAX_FILE_{name}"):
        read(content)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    openpyxl.Workbook().save(tmp_path / "t.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="excel"):
        read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("sep", [",", ";", "\t", "|", "::"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_every_encoding_separator_and_line_ending(encoding, sep, end, read):
    text = f"# Ratings\n\n{CLEAN}\n".replace(",", sep).replace("\n", end)
    assert read(text.encode(encoding)).to_dict("list") == EXPECTED


def test_a_file_that_is_not_unicode_shows_how_it_was_read(read):
    with pytest.warns(UserWarning, match='Windows-1252: line 2 has "Amélie".*encoding='):
        assert read(CLEAN.encode("cp1252")).to_dict("list") == EXPECTED
    russian = "a,n\nx,Москва\n".encode("cp1251")
    with pytest.warns(UserWarning, match="line 2 has \"Ìîñêâà\".*encoding='cp1251'"):
        read(russian)
    assert read(russian, encoding="cp1251")["n"][0] == "Москва"
    with pytest.raises(ValueError, match="line 2: this is not utf-8 text"):
        read(russian, encoding="utf-8")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzipped(CLEAN.encode()))))
    assert read_table("-").to_dict("list") == EXPECTED


def test_json_keeps_its_types(read):
    table = read(
        '{"id": "7", "long": 12345678901234567, "day": "2024-01-31", "tags": ["a"], "x": 1.125}\n'
        '{"id": "8", "day": "2024-02-01", "tags": [], "x": 2}\n',
        decimal=",",
    )
    assert table.iloc[0].tolist() == ["7", 12345678901234567, pd.Timestamp("2024-01-31"), ["a"], 1.125]
    assert table["long"].isna().tolist() == [False, True] and table["x"].dtype == np.float64
