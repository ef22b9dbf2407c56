"""Read the files of new entities in the form of a fitted model's own datasets."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import Attributes, Similarity, Table
from sklearn_gctf._text import count, quoted
from sklearn_gctf.blend.profile import DatasetProfile
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.cli import building
from sklearn_gctf.cli.arguments import OF_NEW_FILES
from sklearn_gctf.cli.describing import describe
from sklearn_gctf.cli.guessing.entities import entity_word, spellings_in
from sklearn_gctf.cli.ids import Ids
from sklearn_gctf.cli.inputs import Input, stem
from sklearn_gctf.cli.meaning import Axis, Meaning
from sklearn_gctf.data.encoding import AttributeEncoder
from sklearn_gctf.data.labels.display import name_column
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.layout import UNNAMED, bare


def split_argument(text: str, predictor: FittedPredictor) -> tuple[str | None, str]:
    """Split the value of --new into the fit's table, if it names one, and the file."""
    name, _, path = text.partition(":")
    return (name, path) if path and name in predictor.schema.modes and not Path(text).exists() else (None, text)


def id_axes(file: Input, names: Sequence[Sequence[str]], modes: Sequence[str]) -> list[Axis]:
    """Find a column for each of some axes: as --ids says, or else by any of the axis's names."""
    sheet = file.sheet
    words = [(*of_axis, mode) for of_axis, mode in zip(names, modes, strict=True)]
    columns: list[str | None] = [None] * len(modes)

    # A column of --ids goes to the first free axis that it names, or else to that in its own place.
    for place, (name, entity) in enumerate(file.ids):
        free = [axis for axis, column in enumerate(columns) if column is None]
        fitting = [axis for axis in free if entity_word(entity or name) in map(entity_word, words[axis])]
        if not fitting and (entity or place not in free):
            raise ValueError(
                f"{file.flag('ids', file.get('ids'))} does not fit the model, whose ids are "
                f"{quoted(of_axis[0] for of_axis in names)}."
            )
        columns[fitting[0] if fitting else place] = sheet.column(name)

    # The others go by name: first as it is spelt, and then loosely.
    for plain in (bare, entity_word):
        for axis, of_axis in enumerate(words):
            alike = (column for word in of_axis for column in sheet.columns if plain(column) == plain(word))
            columns[axis] = columns[axis] or next((column for column in alike if column not in columns), None)
    if None in columns:
        lacking = names[columns.index(None)][0]
        example = file.flag("ids", [column or "COLUMN" for column in columns])
        raise ValueError(
            f"{file.path} has no column {quoted([lacking])}, only {quoted(sheet.columns)}. Rename it, or name the ids "
            f"in the model's order, as in {example}."
        )
    return [Axis(column, of_axis[0], mode) for column, of_axis, mode in zip(columns, names, modes, strict=True)]


@dataclass(eq=False)
class Newcomers:
    """The new entities of some modes, and their datasets."""

    predictor: FittedPredictor
    ids: Ids
    datasets: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, pd.Index] = field(default_factory=dict)  # by mode
    names: dict[str, list[pd.Series]] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)

    def read(self, files: Sequence[tuple[str | None, Input]]) -> None:
        """Read the files, and say how. Entities that the model has already keep their fit."""
        meanings = [self._find_meaning(name, file) for name, file in files]
        for meaning in meanings:
            if meaning.dataset in self.paths:
                raise ValueError(
                    f"{self.paths[meaning.dataset]} and {meaning.file.path} are both new rows of "
                    f"{quoted([meaning.dataset])}. Join them, or say what each is: --new TABLE:FILE."
                )
            self.paths[meaning.dataset] = meaning.file.path
            meaning.register(self.ids)
        for meaning in sorted(meanings, key=lambda each: len({axis.mode for axis in each.axes})):
            self.datasets[meaning.dataset] = self._new_part(meaning, building.dataset_of(meaning, self.ids))
            if meaning.names:
                self.names.setdefault(meaning.axes[0].mode, []).append(building.names_of(meaning, self.ids))
        for meaning in meanings:
            entities = self.predictor.schema.entities
            known = {axis.mode: ("the model", set(entities[axis.mode].labels)) for axis in meaning.axes}
            describe(meaning, self.ids, known, sys.stderr, OF_NEW_FILES)

    def _find_meaning(self, name: str | None, file: Input) -> Meaning:
        datasets = self.predictor.schema.modes
        file.expected = tuple(self.predictor.schema.entities)
        if name is not None or stem(file.path) in datasets:
            return self._take_as(name or stem(file.path), file)
        possible, errors = {}, {}
        for dataset in datasets:
            try:
                possible[dataset] = self._take_as(dataset, file)
            except ValueError as error:
                errors[dataset] = error
        hinted = [dataset for dataset in datasets if bare(dataset) in bare(file.name)]
        if len(possible) > 1:
            possible = {dataset: meaning for dataset, meaning in possible.items() if dataset in hinted} or possible
        if len(possible) == 1:
            return next(iter(possible.values()))
        if not possible and (len(hinted) == 1 or len(datasets) == 1):
            raise errors[(hinted or list(datasets))[0]]
        example = list(possible or datasets)[-1]
        raise ValueError(
            f"{file.path} has the columns of {'several' if possible else 'none'} of the model's tables, "
            f"{quoted(possible or datasets)}. Say which it adds to, as in --new {example}:{file.path}."
        )

    def _take_as(self, name: str, file: Input) -> Meaning:
        """Take a file for more rows of one dataset, or say why it is not."""
        schema, sheet = self.predictor.schema, file.sheet
        modes, encoder = schema.modes[name], schema.encoders.get(name)
        if isinstance(encoder, AttributeEncoder):
            return _take_as_attributes(name, file, modes[0], encoder)
        modes = modes[:1] * 2 if encoder else modes
        names = [(modes[0],), (f"other_{modes[0]}",)] if encoder else schema.aliases(name)
        if axes := self._axes_of_matrix(file, names, modes):
            meaning = Meaning(file, "similarity" if encoder else "matrix", axes, name)
        elif encoder:
            if len(sheet.columns) != 3 or self.ids.spellings(modes[0]).isdisjoint(
                spellings_in(sheet, sheet.columns[0]) | spellings_in(sheet, sheet.columns[1])
            ):
                raise ValueError(
                    f"{file.path} needs a column for each {modes[0]} of the fit, or else three columns: id, id and "
                    "similarity."
                )
            axes = [Axis(column, column, modes[0]) for column in sheet.columns[:2]]
            meaning = Meaning(file, "similarity", axes, name, value=sheet.columns[2])
        else:
            is_tags = modes[-1] not in self.predictor.schema.target_modes
            meaning = Meaning(file, "tags" if is_tags else "pairs", id_axes(file, names, modes), name)
        if not encoder:
            self._settle_cells(meaning)
        return meaning

    def _axes_of_matrix(self, file: Input, names: Sequence[Sequence[str]], modes: Sequence[str]) -> list[Axis]:
        sheet, role = file.sheet, file.get("role")
        header, rows = set(map(spelling, sheet.columns[1:])), spellings_in(sheet, sheet.columns[0])
        if len(modes) != 2 or role in ("pairs", "tags"):
            return []
        corner = entity_word(sheet.columns[0])
        is_in_corner = [
            corner in map(entity_word, (*of_axis, mode)) for of_axis, mode in zip(names, modes, strict=True)
        ]
        has_numbers = role == "matrix" or all(map(sheet.has_numbers, sheet.columns[1:4]))
        for top, side in (1, 0), (0, 1):
            if (is_in_corner[top] and not is_in_corner[side]) or (any(map(sheet.find, names[top])) and role is None):
                continue
            has_new_rows = 2 * len(header & self.ids.spellings(modes[top])) > len(header)
            has_new_columns = (is_in_corner[side] or corner == UNNAMED) and rows >= self.ids.spellings(modes[side])
            if has_new_rows or (has_new_columns and has_numbers):
                return [Axis(sheet.columns[0], names[side][0], modes[side]), Axis(None, names[top][0], modes[top])]
        return []

    def _settle_cells(self, meaning: Meaning) -> None:
        predictor, file = self.predictor, meaning.file
        if predictor.profile is None:
            raise ValueError(f"The model was saved without the facts needed to read {file.path}. Fit it again.")
        facts: DatasetProfile = predictor.profile.datasets[meaning.dataset]
        is_target = meaning.dataset == predictor.schema.target
        meaning.unlisted = facts.unlisted or ("missing" if is_target and not predictor.task.is_ranking else "zero")
        meaning.is_symmetric = facts.is_symmetric
        meaning.duplicates = file.get("duplicates") or (
            None if facts.duplicates in ("max", "error") else facts.duplicates
        )
        value = file.get("value") or facts.value
        is_optional = (
            is_target and predictor.task.kind == "links" and meaning.unlisted == "zero" and not file.get("value")
        )
        if value not in (None, "none") and not meaning.is_wide:
            meaning.value = file.sheet.find(str(value)) if is_optional else file.sheet.column(str(value))

    def _new_part(self, meaning: Meaning, dataset: Attributes | Similarity | Table) -> Any:
        """Keep the rows of new entities, and note them."""
        if isinstance(dataset, Attributes):
            frame = dataset.frame.rename(columns=self._fitted_columns(meaning))
            return Attributes(frame[self._note_new(meaning, dataset.mode, frame.index)], dataset.mode, id=dataset.id)
        if isinstance(dataset, Similarity) and meaning.is_wide:
            matrix = (
                dataset.matrix.T if self.ids.are_fitted(dataset.mode, dataset.matrix.index).all() else dataset.matrix
            )
            return Similarity(matrix[self._note_new(meaning, dataset.mode, matrix.index)], dataset.mode)
        frame = dataset.matrix if isinstance(dataset, Similarity) else dataset.frame
        mode = self._new_mode(meaning, frame)
        is_kept = self._note_new(
            meaning, mode, *(pd.Index(frame[axis.name]) for axis in meaning.axes if axis.mode == mode)
        )
        if isinstance(dataset, Similarity):
            return Similarity(frame[is_kept], mode)
        for axis in (axis for axis in meaning.axes if axis.mode != mode and axis.mode not in self.labels):
            if (is_unseen := is_kept & ~self.ids.are_fitted(axis.mode, frame[axis.name])).any():
                n_unseen = frame[axis.name][is_unseen].nunique()
                meaning.notes.append(f"{count(n_unseen, 'id')} of {axis.name} that the model never saw, left out")
                if meaning.is_graph:  # elsewhere, the fold-in leaves them out
                    is_kept &= ~is_unseen
        dataset.frame = frame[is_kept]
        return dataset

    def _fitted_columns(self, meaning: Meaning) -> dict[str, Any]:
        encoder = self.predictor.schema.encoders[meaning.dataset]
        assert isinstance(encoder, AttributeEncoder)
        return {str(meaning.sheet.find(str(name))): name for name in encoder.names}

    def _new_mode(self, meaning: Meaning, frame: pd.DataFrame) -> str:
        """Return the mode of the target with the greatest share of unseen ids; first, one that other files add to."""
        shares: dict[str, float] = {}
        for axis in (axis for axis in meaning.axes if axis.mode in self.predictor.schema.target_modes):
            share = 1 - self.ids.are_fitted(axis.mode, frame[axis.name].unique()).mean()
            shares[axis.mode] = max(shares.get(axis.mode, 0), share * (2 if axis.mode in self.labels else 1))
        return max(shares, key=shares.__getitem__, default=meaning.axes[0].mode)

    def _note_new(self, meaning: Meaning, mode: str, *columns: pd.Index) -> Any:
        """Note the new entities in some columns, and flag the rows that have one."""
        flags = [~self.ids.are_fitted(mode, column) for column in columns]
        is_new = np.logical_or.reduce(flags)
        if not is_new.any() or mode not in self.predictor.schema.target_modes:
            raise ValueError(
                f"{meaning.file.path} has no new {mode} to predict for. Leave out --new; or to use new rows about the "
                "model's own entities, add them to the data and fit again."
            )
        if not is_new.all():
            meaning.notes.append(f"ids of {mode} that the model has keep their fit, and their rows here are left out")
        new_ids = [column[flag] for column, flag in zip(columns, flags, strict=True)]
        self.labels[mode] = new_ids[0].append([*new_ids[1:], self.labels.get(mode, new_ids[0])]).unique()
        return is_new


def _take_as_attributes(name: str, file: Input, mode: str, encoder: AttributeEncoder) -> Meaning:
    """Take a file for more rows of some `Attributes`, whose columns it must have."""
    sheet = file.sheet
    kinds = {str(column.name): column.kind for column in encoder.columns}
    if not kinds:  # it was a sparse matrix
        kinds = dict.fromkeys(map(str, encoder.names), "numbers")
    columns = {sheet.column(column): kind for column, kind in kinds.items()}
    try:
        axes = id_axes(file, [(mode,)], (mode,))
    except ValueError:
        rest = [column for column in sheet.columns if column not in columns]
        likely = [column for column in rest if column == sheet.columns[0] or bare(column).endswith("id")]
        if file.ids or not likely:
            raise
        axes = [Axis(likely[0], mode, mode)]
    return Meaning(file, "attributes", axes, name, kinds=columns, names=name_column(sheet.frame, sheet.columns))
