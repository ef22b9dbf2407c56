"""Find new entities whose data is far outside that of the fit, as it is after a change of unit."""

from collections.abc import Iterator

import pandas as pd

from sklearn_gctf._text import count, quoted
from sklearn_gctf.data.boxes.local import list_cells
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import AttributeEncoder
from sklearn_gctf.data.encoding.attributes import AttributeTable
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputWarning, Subject
from sklearn_gctf.problem.task import COUNTS, VALUES, Task

_FAR = {VALUES: 0.5, COUNTS: 10}  # times the fitted range, beyond its ends
_FAR_ATTRIBUTE, _VERY_FAR_ATTRIBUTE = 3, 100
_SOME_COLUMNS = 0.05  # among hundreds of skewed columns, any entity is far out in one or two
_REMEDY = "Check their unit, and that none is a code for missing."


def doubts_about_new(dataset: Dataset, schema: Schema, task: Task) -> Iterator[InputWarning]:
    """Look through one dataset of new entities, as it was read."""
    encoder = schema.encoders.get(dataset.name)
    if dataset.name == schema.target and dataset.description is None and task.kind in _FAR:
        yield from _far_values(dataset, task)
    elif isinstance(encoder, AttributeEncoder) and isinstance(dataset.description, AttributeTable):
        yield from _far_attributes(dataset, encoder)


def _far_values(rows: Dataset, task: Task) -> Iterator[InputWarning]:
    listed = list_cells(rows.local, only_links=rows.unlisted == "zero")
    margin = _FAR[task.kind] * (task.high - task.low)
    far = listed.keep((listed.values < task.low - margin) | (listed.values > task.high + margin))
    if len(far.values):
        yield InputWarning(
            f'The new rows of "{rows.name}" have {count(len(far.values), "value")} far outside those of the fit, '
            f"which run from {task.low:g} to {task.high:g}, such as {far.values[0]:g} at "
            f"{rows.cell_name(far.cells[:, 0])}. Their predictions cannot be trusted.",
            _REMEDY,
            dataset=rows.name,
            column=rows.value_name,
        )


def _far_attributes(rows: Dataset, encoder: AttributeEncoder) -> Iterator[InputWarning]:
    columns, distances = encoder.distances_outside(Subject.of(rows.name), rows.description)
    if not columns:
        return
    is_far = (distances > _FAR_ATTRIBUTE).mean(axis=1) >= _SOME_COLUMNS
    is_far |= distances.max(axis=1) > _VERY_FAR_ATTRIBUTE
    if not is_far.any():
        return
    labels = pd.RangeIndex(len(is_far)) if rows.labels[0] is None else rows.labels[0]
    column = columns[distances[is_far][0].argmax()]
    span = f", which ran from {column.knots.min():g} to {column.knots.max():g}" * (column.kind != "dates")
    yield InputWarning(
        f'In "{rows.name}", the new rows {quoted(labels[is_far], 5)} are far outside those of the fit, as in the '
        f'column "{column.name}"{span}. They are taken for its extremes, so their predictions cannot be trusted.',
        _REMEDY,
        dataset=rows.name,
        column=column.name,
        row=labels[is_far][0],
    )
