"""Compare what an example prints with what the manual shows."""

import doctest
import re
from typing import NamedTuple

import pytest

DECIMAL = re.compile(r"(-?\d+\.\d+)")
UNORDERED = "  # close scores may swap places"


class Nearly(doctest.OutputChecker):
    """Rounding differs between processors, and a search may then weigh its models a little differently."""

    def check_output(self, want, got, optionflags=0):
        want, got = want.replace("<BLANKLINE>", ""), got.replace("\n\n", "\n")
        if want.startswith(UNORDERED):
            return has_like_rows(want.removeprefix(UNORDERED).splitlines(), got.splitlines())
        shown, printed = (DECIMAL.split(" ".join(text.split())) for text in (want, got))
        return shown[::2] == printed[::2] and all(map(is_near, map(float, shown[1::2]), map(float, printed[1::2])))


class Row(NamedTuple):
    link: str  # all that the row says, but for its number and its score
    score: float

    @classmethod
    def of(cls, line):
        before, score, after = DECIMAL.split(re.sub(r"^\d+\s", "", line))
        return cls(" ".join(f"{before} {after}".split()), float(score))


def is_near(shown, printed):
    return printed == pytest.approx(shown, rel=0.05, abs=0.03)


def is_tie(first, second):
    return abs(first.score - second.score) <= 0.011 + 0.025 * abs(first.score)  # scores are shown rounded


def has_like_rows(shown_lines, printed_lines):
    """Rows may swap only with their near ties. One that ties with the end of its list may give way to the next best."""
    if len(shown_lines) != len(printed_lines) or shown_lines[0].split() != printed_lines[0].split():
        return False
    shown, printed = ([Row.of(line) for line in lines[1:]] for lines in (shown_lines, printed_lines))
    by_link, printed_links = {row.link: row for row in shown}, {row.link for row in printed}
    if len(printed_links) < len(printed) or 2 * len(printed_links & by_link.keys()) < len(shown):
        return False
    for place, (expected, row) in enumerate(zip(shown, printed, strict=True)):
        if not is_near(expected.score, row.score):
            return False
        if row.link in by_link and not is_tie(expected, by_link[row.link]):
            return False
        if expected.link not in printed_links and not is_tie(expected, end_of_list(shown, place)):
            return False
    return True


def end_of_list(rows, place):
    """Where a score rises, the next list has begun."""
    while place + 1 < len(rows) and rows[place + 1].score <= rows[place].score:
        place += 1
    return rows[place]
