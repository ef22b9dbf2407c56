"""From a main table and side files to the datasets of a fit."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklearn_gctf.data.read.named import Datasets, Reading
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.understanding import building, rows
from sklearn_gctf.understanding.describing import describe
from sklearn_gctf.understanding.flags import Request
from sklearn_gctf.understanding.guessing.cells import settle_cells
from sklearn_gctf.understanding.guessing.main_table import main_tables
from sklearn_gctf.understanding.guessing.naming import check_names, settle_names
from sklearn_gctf.understanding.guessing.side_files import side_tables
from sklearn_gctf.understanding.guessing.times import likely_times
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Input, check_shared, inputs_of
from sklearn_gctf.understanding.meaning import Meaning


def understand(request: Request, main: str, side: Sequence[str]) -> Datasets:
    """Read the files, and return their datasets with the target first."""
    main_file, *side_files = files = inputs_of(request, main, side)
    rows.keep_rows(main_file, rows.conditions_of(main_file), of_kinds=rows.column_of_kinds(main_file))
    mains = main_tables(main_file, {file.name for file in files})
    for meaning in mains:
        settle_names(meaning)
        settle_cells(meaning)
    sides = side_tables(mains, side_files)
    meanings = [*mains, *sides]
    check_shared(files)
    check_names(meanings)
    _check_distinct(mains[0], sides)

    ids = Ids(request, ordered=request.ordered_modes({axis.name: axis.mode for axis in mains[0].axes}))
    with request.working("matching ids"):
        for meaning in meanings:
            meaning.register(ids)
        with_data = [meaning for meaning in meanings if meaning.role != "names"]
        datasets = Datasets({meaning.dataset: building.dataset_of(meaning, ids) for meaning in with_data})
    # An empty list of names keeps the estimator from guessing a column that the user has ruled out.
    datasets.names = {axis.mode: pd.Series(dtype=object) for axis in mains[0].axes}
    datasets.names |= building.names_in([*sides, *mains], ids)
    datasets.paths = {meaning.dataset: meaning.sheet.path for meaning in meanings}
    datasets.readings = {meaning.dataset: reading for meaning in with_data if (reading := _reading(meaning))}
    datasets.account = _account(meanings, ids)
    warn_of_doubts(files)
    return datasets


def warn_of_doubts(files: Sequence[Input]) -> None:
    """Warn of what may have been misread."""
    for file in files:
        for doubt in file.sheet.doubts:
            warnings.warn(doubt, stacklevel=4)


def _check_distinct(main: Meaning, sides: Sequence[Meaning]) -> None:
    for side in sides:
        if _are_equal(main.sheet, side.sheet):
            raise side.file.error(
                f"{side.file.request.spell('side', side.file.path)} is the main table again, which would give the "
                "answers away.",
                "Leave it out.",
            )


def _are_equal(sheet: Sheet, other: Sheet) -> bool:
    if sheet.columns != other.columns or len(sheet) != len(other):
        return False
    return all(np.array_equal(sheet.texts(column), other.texts(column)) for column in sheet.columns)


def _reading(meaning: Meaning) -> Reading:
    """Return the flags by which later files of a table are to be read. A period is chosen anew each time."""
    file, sheet, timing, split = meaning.file, meaning.sheet, meaning.timing, meaning.split
    reading = {}
    if conditions := {condition: sheet.column(condition.name) for condition in rows.conditions_of(file)}:
        of_times = {*likely_times(sheet, list(conditions.values())), timing and timing.column}
        reading["keep"] = tuple(condition.text for condition, column in conditions.items() if column not in of_times)
    for flag in "blank_ids", "duplicates":
        if stated := file.get(flag):
            reading[flag] = (stated,)
    if timing:
        reading[timing.option] = (timing.column,)
    if split:
        reading["split"] = (split.column, *split.kinds)
    for column, place in meaning.names.items():
        reading["names"] = (*reading.get("names", ()), column, meaning.axes[place].mode)
    return reading


def _account(meanings: Sequence[Meaning], ids: Ids) -> str:
    """Describe each file, and count its ids against those of the first file that has their mode."""
    known: dict[str, tuple[str, set]] = {}
    paragraphs = []
    for meaning in meanings:
        paragraphs.append(describe(meaning, ids, known, is_for_fit=True))
        for axis in meaning.axes:
            origin, labels = known.setdefault(axis.mode, (meaning.dataset, set()))
            if origin == meaning.dataset:
                labels.update(ids.labels(axis.mode, meaning.texts(axis)))
    return "".join(paragraphs)
