"""The command `evaluate`."""

import argparse
import sys

import pandas as pd

from sklearn_gctf.assessment.evaluate import evaluate as measure
from sklearn_gctf.cli import outputs
from sklearn_gctf.cli.console import calling, working
from sklearn_gctf.cli.served import Served, rounded
from sklearn_gctf.understanding.for_model import LaterFiles
from sklearn_gctf.understanding.inputs import Input

_DIGITS = 4  # of a figure, whose standard error is seldom smaller


def evaluate(arguments: argparse.Namespace) -> None:
    """Write the figures of the model and of its rivals on a test."""
    served = Served(arguments)
    test_file, *rival_files = served.open_files(arguments.table, arguments.rival)
    target = served.predictor.schema.target
    test = LaterFiles(served.predictor, served.ids, is_test=True).read([(target, test_file)])
    print(test.account, end="", file=sys.stderr, flush=True)
    rivals = {file.name: _rival(served, file) for file in rival_files}
    with working("measuring"), calling(test.paths | {file.name: file.path for file in rival_files}):
        figures = measure(served.model, test[target], k=arguments.k, rivals=rivals)
    for column in "value", "std_error":
        figures[column] = rounded(figures[column], _DIGITS)
    outputs.put(figures, arguments.out)


def _rival(served: Served, file: Input) -> pd.DataFrame:
    cells = served.cells_in(file)
    column = file.column_of("value") or file.sheet.find("score")
    if column is None:
        raise ValueError(f'{file.path} has no column "score". Name its scores, as in {file.flag("value", "COLUMN")}.')
    return cells.assign(score=file.sheet.numbers([column])[:, 0])
