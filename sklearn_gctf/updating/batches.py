"""Read the datasets of an update, and refuse those that are not of the fit's form."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn_gctf._text import check_names, quoted
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.boxes.local import ListBox, Moves, SparseBox, keep_cells
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.labels.alignment import relabel
from sklearn_gctf.data.labels.naming import axes_by_mode
from sklearn_gctf.data.new_entities import name_of_description
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read import local
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.timeline import check_same_clock
from sklearn_gctf.errors import InputError, InputWarning

_AS_IN_FIT = "Pass it as in the fit, or fit again on all the data."


class Batch(NamedTuple):
    """The new rows of one table, or a description as it came."""

    dataset: Dataset
    stated: ListBox | None = None  # of a table, the cells that it gives a value, a listed zero included

    def moved(self, moves: Moves, shape: tuple[int, ...]) -> "Batch":
        """Put a table on other entities."""
        assert self.stated is not None
        return Batch(self.dataset.moved(moves, shape), self.stated.move(moves, shape))


def read_batches(given: Given, schema: Schema, held: Mapping[str, Dataset]) -> dict[str, Batch]:
    """Read some of the fit's datasets, with their axes in its order. `held` has the tables that it used."""
    if isinstance(given.X, Samples):
        raise InputError("`partial_fit` takes new rows, not `Cells`.", in_python="Pass datasets, or use `fit`.")
    reading.check_local(given.X, "An update", "Compute the new rows first.")
    by_name = given.X
    if not reading.is_collection(by_name):
        is_description = isinstance(by_name, Attributes | Similarity)
        by_name = {name_of_description(schema, by_name) if is_description else schema.target: by_name}
    if not by_name:
        raise InputError("The dict of datasets is empty.", f"Pass new rows of any of {quoted(schema.modes)}.")
    check_names("X", by_name, schema.modes)
    masks = reading.by_dataset("masks", given.masks, by_name)
    weights = reading.by_dataset("cell_weights", given.cell_weights, by_name)

    batches = {}
    for name, value in by_name.items():
        if name in schema.encoders or isinstance(value, Attributes | Similarity):
            batches[name] = Batch(reading.read_dataset(name, value, masks.get(name), weights.get(name)))
            _check_description(batches[name].dataset, schema)
        elif name in held:
            batches[name] = _read_table(value, masks.get(name), weights.get(name), held[name], schema)
        else:
            cause = f'The fit left "{name}" out, so its new rows are too.'
            warnings.warn(InputWarning(cause, "To use it, fit again on all the data.", dataset=name), stacklevel=5)
    return batches


def _check_description(dataset: Dataset, schema: Schema) -> None:
    name = dataset.name
    if name not in schema.encoders:
        raise InputError(f'"{name}" was not fitted as Attributes or a Similarity.', _AS_IN_FIT, dataset=name)
    if dataset.description is None:
        raise InputError(f'"{name}" was fitted as Attributes or a Similarity.', _AS_IN_FIT, dataset=name)
    if dataset.modes[0] != schema.modes[name][0]:
        cause = f'"{name}" has the mode "{dataset.modes[0]}", but in the fit it had "{schema.modes[name][0]}".'
        raise InputError(cause, _AS_IN_FIT, dataset=name, option="mode")


def _read_table(value: Any, mask: Any, weights: Any, earlier: Dataset, schema: Schema) -> Batch:
    name = earlier.name
    if isinstance(value, Table):
        _check_columns(value, earlier, schema)
        value = value.with_rule_of(earlier.duplicates)
    elif earlier.duplicates is not None:  # which only a Table has
        raise InputError(
            f'"{name}" was fitted as a Table, but its new rows are a {type(value).__name__}.',
            in_python="Wrap them in a Table with the same arguments.",
            dataset=name,
        )
    stored = local.read_values(name, value, mask)
    table = local.observe(stored, mask, weights)
    if table.ndim != earlier.ndim:
        raise InputError(
            f'"{name}" has the shape {table.shape}, but was fitted with the axes {quoted(earlier.axes)}.',
            in_python="Reshape your data: a single row keeps its axis, as array[[0]].",
            dataset=name,
        )
    _check_meaning(table, earlier)

    order = axes_by_mode(name, table.axes, table.modes, schema.aliases(name), schema.modes[name])
    if isinstance(table.box, SparseBox):
        stated = keep_cells(table.box, relabel(stored, table.labels).local.to_list().cells)
    else:
        stated = table.local.to_list()
    return Batch(table.transpose(order), stated.transpose(order))


def _check_columns(table: Table, earlier: Dataset, schema: Schema) -> None:
    """Refuse a Table whose columns are not those of the fit. An id column may be renamed, if it names its mode."""
    name, aliases = earlier.name, schema.aliases(earlier.name)
    ids, modes = list(map(str, table.modes)), list(table.modes.values())
    is_alike = len(ids) == len(aliases)
    if is_alike and any(schema.column_names[name]):
        order = axes_by_mode(name, ids, modes, aliases, schema.modes[name])
        for axis, names, mode in zip(order, aliases, schema.modes[name], strict=True):
            is_alike &= bool({ids[axis], modes[axis]} & {*names, mode})
    if not is_alike:
        cause = f'The new rows of "{name}" have the id columns {quoted(ids)}, but the fit had {quoted(earlier.axes)}.'
        raise InputError(cause, _AS_IN_FIT, dataset=name, option="modes")

    value = None if table.value is None else str(table.value)
    if earlier.duplicates is not None:
        has_other_values = value != earlier.value_name
    else:
        has_other_values = value is None and bool((earlier.local.links()[1] != 1).any())
    if has_other_values:
        before = "values" if earlier.duplicates is None else _column_in_words(earlier.value_name)
        cause = f'The new rows of "{name}" have {_column_in_words(value)}, but the fit had {before}.'
        raise InputError(cause, _AS_IN_FIT, dataset=name, column=table.value, option="value")


def _column_in_words(value: str | None) -> str:
    return "no column of values" if value is None else f'the values "{value}"'


def _check_meaning(table: Dataset, earlier: Dataset) -> None:
    """Refuse rows that would be read otherwise than those of the fit."""
    name = earlier.name

    def refuse(option: str, now: str, before: str) -> None:
        cause = f'The new rows of "{name}" have {now}, but the fit had {before}.'
        raise InputError(cause, _AS_IN_FIT, dataset=name, option=option)

    if table.unlisted and earlier.unlisted and table.unlisted != earlier.unlisted:
        refuse("unlisted", f'unlisted="{table.unlisted}"', f'"{earlier.unlisted}"')
    if earlier.undirected and not table.undirected:
        refuse("symmetric", "symmetric=False", "True")
    if _kind_of_times(table) != _kind_of_times(earlier):
        refuse(
            "time",
            _kind_of_times(table),
            _kind_of_times(earlier) + ", or times that were all equal" * (not earlier.events),
        )
    if table.events and earlier.events and len(table.events.times):
        check_same_clock(name, table.events.clock, "the fit", earlier.events.clock)
        if table.duplicates != earlier.duplicates:
            refuse("duplicates", f'duplicates="{table.duplicates}"', f'"{earlier.duplicates}"')


def _kind_of_times(table: Dataset) -> str:
    if table.events is None:
        return "no `time`"
    return "an `order`" if table.events.clock == ORDER else "a `time`"
