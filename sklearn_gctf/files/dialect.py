"""Find what separates the fields of a text file, and the comments above them."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from sklearn_gctf.files import numbers
from sklearn_gctf.files.decoding import Text

# Of two that fit equally well, the earlier is taken: commas are also decimal marks, and bars also join tags.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "::": '"::"', "|": "bars", " ": "spaces"}
STAND_IN = "\x1f"
"""What replaces a separator that is no single ASCII character, since the parsers take no other."""
COMMENT = re.compile(r"[#%]+(\s|$)")

_HINT_FOR_EXCEL = re.compile(r'"?sep=(.)"?\s*')
_MOST_LINES, _FEWEST_LINES, _MOST_CHARACTERS, _LONGEST_LINE = 200, 12, 2**17, 2**22  # of the sample


class Dialect(NamedTuple):
    """How the lines of a file split into fields."""

    sep: str
    has_quotes: bool = True  # whether quotation marks enclose fields, or are text like any other

    @property
    def quoting(self) -> int:
        """The same, in the terms of the parsers."""
        return csv.QUOTE_MINIMAL if self.has_quotes else csv.QUOTE_NONE

    def parse(self, lines: Iterable[str], strict: bool = False) -> Any:
        """Return a `csv.reader`, which splits some lines into rows of fields."""
        return csv.reader(lines, delimiter=self.sep, skipinitialspace=True, quoting=self.quoting, strict=strict)  # type: ignore[arg-type]


class Fit(NamedTuple):
    """How well a separator suits some lines."""

    n_agreeing: float  # pairs of neighbouring rows that have the usual width
    width: int


def is_seldom_quoted(sep: str) -> bool:
    """Tell whether most programs that write a separator leave quotation marks as they are."""
    return sep not in (",", ";", " ")


def comments_above(text: Text) -> list[str]:
    """Return the lines at the top that start with "# " or "% ", and the blank ones among them."""
    lines = list(itertools.takewhile(lambda line: COMMENT.match(line) or line in ("\n", "\r\n", "\r"), text.open()))
    return [line.rstrip("\r\n") for line in lines]


def find_separator(text: Text, n_comments: int) -> tuple[str, int]:
    """Return the separator under which the most rows agree in their width, and that width."""
    sample, given, header = _sample(text, n_comments), text.options.sep, text.options.header
    if not given and sample and (hint := _HINT_FOR_EXCEL.fullmatch(sample[0])):
        given = hint[1]
    if given:
        return given, _fit(sample, given).width

    n_names = len(header) if isinstance(header, list) else None
    fits = {sep: _fit(sample, sep) for sep in SEPARATORS}
    spaces = fits.pop(" ")
    best = max(fits, key=lambda sep: (fits[sep].n_agreeing, fits[sep].width == n_names))
    if fits[best].n_agreeing:
        return best, fits[best].width
    # Any column of phrases has spaces, so they separate only numbers, or as many fields as the user has named.
    if spaces.n_agreeing and (spaces.width == n_names or _end_in_numbers(sample)):
        return " ", spaces.width
    return ",", 1


def _sample(text: Text, n_comments: int) -> list[str]:
    stream = text.open()
    for _ in range(n_comments):
        stream.readline()
    lines, n_characters = list[str](), 0
    while len(lines) < _FEWEST_LINES or (len(lines) < _MOST_LINES and n_characters < _MOST_CHARACTERS):
        if not (line := stream.readline(_LONGEST_LINE)):
            break
        lines.append(line)
        n_characters += len(line)
    return lines


def _fit(sample: list[str], sep: str) -> Fit:
    if not any(sep in line for line in sample):
        return Fit(0, 1)
    dialects = [Dialect(sep if len(sep) == 1 else STAND_IN)]
    if is_seldom_quoted(sep) and any('"' in line for line in sample) and sep != "|":  # bars are often inside quotes
        dialects.append(dialects[0]._replace(has_quotes=False))
    lines = [line.replace(sep, dialects[0].sep) for line in sample]
    return max(_agreement(lines, dialect) for dialect in dialects)


def _agreement(lines: list[str], dialect: Dialect) -> Fit:
    widths: list[int] = []
    with contextlib.suppress(csv.Error):
        widths.extend(len(row) for row in dialect.parse(lines) if any(map(str.strip, row)))
    counts = Counter(widths)
    usual = max(counts, key=lambda width: (counts[width], width), default=1)
    if usual == 1:
        return Fit(0, 1)
    n_pairs = sum(above == below == usual for above, below in itertools.pairwise(widths))
    # A header that splits decides between separators on which no two rows agree.
    return Fit(n_pairs or 0.5 * (widths[0] > 1), usual)


def _end_in_numbers(sample: list[str]) -> bool:
    """Tell whether the later half of some lines are each several numbers."""
    rows = [line.split() for line in sample[len(sample) // 2 :] if line.strip()]
    # "1 200" may be one number, with its thousands set apart.
    is_one_number = all(numbers.either(" ".join(row)) for row in rows)
    return not is_one_number and all(len(row) > 1 and all(map(numbers.either, row[:10])) for row in rows)
