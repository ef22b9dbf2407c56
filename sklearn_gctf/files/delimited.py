"""Read CSV and its kin, in whatever encoding and with whatever separator."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from sklearn_gctf.errors import InputError
from sklearn_gctf.files.grid import Grid, check_size, gather
from sklearn_gctf.files.options import Options

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|\xc3[\xa0-\xbc]")  # no Western word has these; the second is UTF-8
_SAMPLE = 200  # rows


def read_delimited(path: str, content: bytes, options: Options) -> Grid:
    """Split a text file into cells."""
    encoding = options.encoding or _encoding(path, content, options)
    _check_text(path, content, encoding, options)

    def lines() -> io.TextIOWrapper:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        return stream

    sep, width = _separator(list(itertools.islice(lines(), _SAMPLE)), options.sep)
    check_size(path, min(content.count(b"\n") * width, 2 * content.count(sep.encode())), "MAX_FILE_CELLS", "cells")
    try:
        cells = gather(path, _rows(path, lines(), sep, csv.QUOTE_MINIMAL))
    except _BadQuote:
        if sep != "\t":
            raise
        cells = gather(path, _rows(path, lines(), sep, csv.QUOTE_NONE))  # most programs do not quote a TSV
    notes = [] if encoding == "UTF-8" else [f"read as {encoding}"]
    return Grid(*cells, notes + ([] if sep == "," else [f"separated by {_SEPARATORS.get(sep, repr(sep))}"]), sep)


class _BadQuote(InputError):
    """A quotation mark is out of place."""


def _encoding(path: str, content: bytes, options: Options) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for encoding, high_bytes in ("UTF-16-LE", content[1:200:2]), ("UTF-16-BE", content[0:200:2]):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if content.startswith(codecs.BOM_UTF8) or _OTHER_SCRIPT.search(content):
            raise _undecodable(path, error, "UTF-8", options) from None
        return "Windows-1252"
    return "UTF-8"


def _undecodable(path: str, error: UnicodeDecodeError, encoding: str, options: Options) -> ValueError:
    line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
    return InputError(
        f"{path}, line {line}: this is not {encoding} text, or it mixes encodings.",
        f"Save it as CSV UTF-8, or name its encoding, as in {options.spell('encoding', 'cp1251')}.",
        dataset=path,
        row=line,
        option="encoding",
    )


def _check_text(path: str, content: bytes, encoding: str, options: Options) -> None:
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(path, error, encoding, options) from None
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(
            f"{path}, line {line}: it has a NUL character, so it is damaged, or is no table.",
            "Export it again as CSV, Parquet or xlsx.",
            dataset=path,
            row=line,
        )


def _separator(sample: list[str], given: str | None) -> tuple[str, int]:
    """Return the separator that gives the most neighbouring rows one width, and that width."""
    if not given and sample and (hint := re.fullmatch(r'"?sep=(.)"?\s*', sample[0])):  # for Excel
        given = hint[1]
    by_separator = {}
    for sep in given or "\t;,":
        by_separator[sep] = _agreement(sample, sep)
    if not given and not any(count for count, _ in by_separator.values()):
        by_separator = {",": by_separator[","], "|": _agreement(sample, "|")}  # elsewhere, bars join tags
    best = max(by_separator, key=lambda sep: by_separator[sep][0])
    return best, by_separator[best][1]


def _agreement(sample: list[str], sep: str) -> tuple[float, int]:
    widths: list[int] = []
    with contextlib.suppress(csv.Error):
        for row in csv.reader(sample, delimiter=sep, skipinitialspace=True):
            if any(map(str.strip, row)):
                widths.append(len(row))
    width = max(Counter(widths).items(), key=lambda item: item[::-1], default=(1, 0))[0]
    n_pairs = sum(a == b == width for a, b in itertools.pairwise(widths))
    if width <= 1:
        return 0, width
    if not n_pairs and widths[0] > 1:  # a header that splits decides between separators that no two rows agree on
        return 0.5, width
    return n_pairs, width


def _rows(path: str, lines: Iterator[str], sep: str, quoting: int) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True, quoting=quoting), 1  # type: ignore[arg-type]
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(
                f"{path}, line {line}: a field has over {csv.field_size_limit():,} characters, which is the limit.",
                'If it opens with a quotation mark ("), close that.',
                dataset=path,
                row=line,
            ) from None
        raise _BadQuote(
            f'{path}, line {line}: a quotation mark (") is not closed, or has text right after it.',
            'Quote the whole field, and double the marks inside it: "a ""quoted"" word".',
            dataset=path,
            row=line,
        ) from None
