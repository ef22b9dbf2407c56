"""All the doubts about the data of a fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import list_cells
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.doubts.codes import find_codes
from sklearn_gctf.doubts.leaks import find_leaks
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.problem.problem import Problem

_FEWEST_PAIRS = 12  # which chance would put in order once in 4,096 times


class Doubts(NamedTuple):
    """The warnings, and the side datasets that leak."""

    warnings: list[InputWarning]
    leaking: frozenset[str]


def doubts_about(problem: Problem) -> Doubts:
    """Look through a problem's data, the gravest faults first."""
    leaks = find_leaks(problem)
    doubts = list(leaks.values())
    for table in problem.datasets.values():
        if table.lists_answers or (table is problem.target and not problem.task.is_ranking):
            doubts += find_codes(table)
    doubts += _sorted_pairs(problem.target)
    return Doubts(doubts, frozenset(leaks))


def _sorted_pairs(target: Dataset) -> Iterator[InputWarning]:
    """Warn of two columns of one mode whose first id always sorts first, as in a list of undirected pairs."""
    for first, second in symmetry.same_mode_pairs(target.modes) if target.unlisted else ():
        cells = list_cells(target.local, only_links=not target.lists_answers).cells
        is_in_order = cells[first] < cells[second]  # the labels of a Table are sorted
        if is_in_order.sum() >= _FEWEST_PAIRS and not (cells[first] > cells[second]).any():
            yield InputWarning(
                f'In all {is_in_order.sum():,} pairs of "{target.name}", such as '
                f"{target.cell_name(cells[:, np.argmax(is_in_order)])}, {target.axis_name(first)} sorts before "
                f"{target.axis_name(second)}, and no pair comes both ways. They are fitted as directed, so a pair "
                "and its reverse get different predictions.",
                "If their order means nothing, say that the table is undirected.",
                in_python="Was Table(symmetric=True) meant?",
                dataset=target.name,
                option="symmetric",
                value=True,
            )
