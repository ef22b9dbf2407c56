"""The command `score`."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.cli import outputs
from sklearn_gctf.cli.console import calling, working
from sklearn_gctf.cli.served import Served


def score(arguments: argparse.Namespace) -> None:
    """Write the rows of a table again, each with its score."""
    served = Served(arguments)
    (file,) = served.open_files(arguments.table)
    file.is_all_text = True
    cells = served.cells_in(file)
    is_unknown = served.flag_unknown(file, cells)

    names = ["score", "lower", "upper"] if arguments.interval else ["score"]
    figures = np.empty((len(cells), len(names)))
    with working("scoring"), calling(served.new.datasets.paths):
        for rows, options in _groups(served, cells, is_unknown):
            figures[rows, 0] = served.model.predict_links(cells=cells[rows], **options)
            if arguments.interval:
                figures[rows, 1:] = served.model.predict_interval(cells[rows], level=arguments.interval, **options)
    as_typed = pd.DataFrame({name: pd.Series(file.sheet.texts(name), dtype=object) for name in file.sheet.columns})
    outputs.put(served.results(as_typed, cells, dict(zip(names, figures.T, strict=True))), arguments.out)


def _groups(served: Served, cells: pd.DataFrame, has_unknown: Array) -> list[tuple[Array, dict[str, Any]]]:
    """Flag the rows that are scored alike, each group with the arguments that it needs."""
    has_new = np.logical_or.reduce([served.is_new(axis, labels) for axis, labels in cells.items()])
    groups = [(~has_new, {"unknown": "average"})]
    if has_new.any():
        options = served.with_new([axis for axis in served.axes if served.mode_of(axis) in served.new.labels])
        groups += [(has_new & ~has_unknown, options), (has_new & has_unknown, options | {"unknown": "average"})]
    return [(rows, options) for rows, options in groups if rows.any()]
