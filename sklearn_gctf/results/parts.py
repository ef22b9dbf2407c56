"""The parts of one cell's score, and the table that shows them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._text import unused_name


class Part(NamedTuple):
    """What one term, or some attributes in it, add to the score of a cell."""

    term: str
    axes: tuple[str, ...]  # those that it varies along
    datasets: tuple[str, ...]
    attributes: tuple[Any, ...]
    score: float
    is_own_past: bool = False  # it comes from earlier events of this very cell


def merge_parts(parts: Iterable[Part]) -> list[Part]:
    """Add up the parts that differ only in their scores."""
    totals: dict[Part, float] = defaultdict(float)
    for part in parts:
        totals[part._replace(score=0.0)] += part.score
    return [part._replace(score=float(score)) for part, score in totals.items()]


def table_of_parts(parts: Iterable[Part]) -> pd.DataFrame:
    """Return a row for each part, largest first."""
    rows = []
    for part in parts:
        if len(part.attributes) > 1:
            attribute: Any = " x ".join(map(str, part.attributes))
        else:
            attribute = next(iter(part.attributes), None)  # as it is, so that a label keeps its type
        rows.append((part.term, ", ".join(part.datasets) or None, attribute, part.score))
    return with_shares(pd.DataFrame(rows, columns=["term", "dataset", "attribute", "score"], dtype=object), "score")


def with_shares(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Sort rows by a column of scores, and add each one's share of the sum of their sizes."""
    scores = frame[column].infer_objects().to_numpy()
    shares = scores / (np.abs(scores).sum() or 1)
    frame = frame.assign(**{column: scores, unused_name("share", frame.columns): shares})
    return frame.take(np.argsort(-scores, kind="stable")).reset_index(drop=True)
