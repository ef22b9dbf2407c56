"""Bars with their margins of error, as the page's template draws them."""

import math
from typing import NamedTuple

from sklearn_gctf.blend.plan import CLEARLY


class Figure(NamedTuple):
    """One row of the summary."""

    value: float
    std_error: float


class Bar(NamedTuple):
    """A figure, with its ends and those of its margin of error as shares of the chart's width."""

    label: str
    text: str
    style: str
    span: tuple[float, float]
    margin: tuple[float, float]


class Chart(NamedTuple):
    """Some bars on one scale."""

    heading: str
    note: str
    bars: list[Bar]
    zero: float = 0.0


def margin_of(std_error: float) -> float:
    """Return how far a figure could move by chance."""
    return CLEARLY * std_error if math.isfinite(std_error) else 0.0
