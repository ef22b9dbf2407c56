"""What went into a `LinkPredictor`, and what each part gained: the facts that its report needs besides the scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

CLEARLY = 2
"""Standard errors, past which a gain is more than chance."""


class DatasetProfile(NamedTuple):
    """One dataset, as it came."""

    n_links: int
    n_observed: int
    n_described: dict[str, int]  # by mode of the target, its linked entities that this dataset says something of
    value: str | None = None  # these four are a Table's
    unlisted: str | None = None
    duplicates: str | None = None
    is_symmetric: bool = False


class Gain(NamedTuple):
    """How far the model is ahead of a rival on the same held-out cells, in its first metric."""

    mode: str | None  # the one that is new in those cells
    without: str | None  # the side dataset that the rival lacks; None for the baseline
    value: float
    std_error: float


@dataclass(frozen=True, eq=False)
class Profile:
    """Plain data, so that it pickles and saves."""

    datasets: Mapping[str, DatasetProfile]
    gains: tuple[Gain, ...]
    is_sampled: bool  # the trials ran on some of the entities
    names: Mapping[str, pd.Series]  # by mode, from labels to what people call them
