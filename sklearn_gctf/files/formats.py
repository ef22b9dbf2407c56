"""Tell a file's format from its first bytes, and hand it to that format's reader."""

from sklearn_gctf.errors import InputError
from sklearn_gctf.files.decoding import Text
from sklearn_gctf.files.delimited import read_delimited
from sklearn_gctf.files.grid import Grid
from sklearn_gctf.files.grid_sheet import GridSheet
from sklearn_gctf.files.json_lines import is_json, read_json
from sklearn_gctf.files.layout import table_in
from sklearn_gctf.files.options import Options
from sklearn_gctf.files.parquet import is_parquet, read_parquet
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.files.unpacking import STANDARD_INPUT, ZIP, damage_named, read_bytes
from sklearn_gctf.files.workbook import read_workbook

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "a database",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}


def read_sheet(path: str, options: Options) -> Sheet:
    """Read the table in a file of any format."""
    source, path = path, "standard input" if path == STANDARD_INPUT else path
    parsed = _parse(path, read_bytes(source), options)
    if isinstance(parsed, Sheet):
        return parsed
    columns, rows = table_in(path, parsed, options)
    return GridSheet(path, columns, rows, options)


def _parse(path: str, content: bytes, options: Options) -> Sheet | Grid:
    """Return the table of a format that names its columns, or else the cells in which it has yet to be found."""
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(
                f"{path} is {kind}, which is not read.", "Save the table as CSV, xlsx or Parquet.", dataset=path
            )
    if content.startswith(ZIP):
        with damage_named(path):
            return read_workbook(path, content, options)
    if is_parquet(content):
        with damage_named(path):
            return read_parquet(path, content, options)
    text = Text.of(path, content, options)
    del content  # if it had to be recoded
    return read_json(text) if is_json(text) else read_delimited(text)
