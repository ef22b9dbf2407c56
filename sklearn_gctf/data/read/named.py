"""A dict of datasets that knows what the files behind it said besides."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

Reading = Mapping[str, tuple[str, ...]]
"""The values of those flags of a file by which later files of the same table are read too."""


class Datasets(dict[str, Any]):
    """Datasets by name, for `fit`. It prints as the account of how each file was understood.

    Attributes
    ----------
    names : dict
        For some modes, a Series from ids to names. `LinkPredictor.fit` takes them from here.
    paths : dict
        The file of each dataset.
    """

    def __init__(self, *datasets: Any) -> None:
        super().__init__(*datasets)
        self.names: dict[str, pd.Series] = {}
        self.paths: dict[str, str] = {}
        self.readings: dict[str, Reading] = {}
        self.account = ""

    def __repr__(self) -> str:
        return self.account.rstrip() or super().__repr__()
