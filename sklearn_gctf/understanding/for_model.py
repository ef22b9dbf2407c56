"""From later files to datasets for a fitted model. They are read as the files of its fit were."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._text import count, quoted
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes.events import ORDER, ZONED
from sklearn_gctf.data.encoding import AttributeEncoder
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.named import Datasets, Reading
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.files import lists
from sklearn_gctf.understanding import building, rows
from sklearn_gctf.understanding.describing import describe
from sklearn_gctf.understanding.for_fit import warn_of_doubts
from sklearn_gctf.understanding.guessing.times import check_timing, likely_times, stated_timing
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Input, Line
from sklearn_gctf.understanding.later_files import Matcher
from sklearn_gctf.understanding.meaning import Meaning, Timing

_AS_IN_FIT = ", as in the fit"


@dataclass(frozen=True, eq=False)
class LaterFiles:
    """Reads files for one model."""

    predictor: FittedPredictor
    ids: Ids
    is_test: bool = False  # only the target is wanted, and only which links came
    needs_times: bool = False  # of a table that had them

    def read(
        self, files: Sequence[tuple[str | None, Input]], refine: Callable[[Meaning, Any], Any] | None = None
    ) -> Datasets:
        """Read some files, each perhaps with the name of its dataset. `refine` may change each dataset once built."""
        meanings = [meaning for name, file in files for meaning in self._meanings(name, file)]
        datasets = Datasets()
        for meaning in meanings:
            if meaning.dataset in datasets.paths:
                raise meaning.file.error(
                    f"{datasets.paths[meaning.dataset]} and {meaning.file.path} are both new rows of "
                    f"{quoted([meaning.dataset])}.",
                    "Join them, or say what each is, as TABLE:FILE.",
                )
            datasets.paths[meaning.dataset] = meaning.sheet.path
            meaning.register(self.ids)
        # Descriptions come first, since they show which mode has the newcomers.
        for meaning in sorted(meanings, key=lambda each: len({axis.mode for axis in each.axes})):
            dataset = self._as_fitted(meaning, building.dataset_of(meaning, self.ids))
            datasets[meaning.dataset] = refine(meaning, dataset) if refine else dataset
        datasets.names = building.names_in(meanings, self.ids)

        entities = self.predictor.schema.entities
        for meaning in meanings:
            known = {axis.mode: ("the model", set(entities[axis.mode].labels)) for axis in meaning.axes}
            datasets.account += describe(meaning, self.ids, known, is_for_fit=False)
        warn_of_doubts([file for _, file in files])
        return datasets

    def _reading(self, dataset: str) -> Reading:
        profile = self.predictor.profile
        return profile.readings.get(dataset, {}) if profile else {}

    def _meanings(self, name: str | None, file: Input) -> list[Meaning]:
        schema, matcher = self.predictor.schema, Matcher(self.predictor, self.ids, needs_counts=not self.is_test)
        file.expected = tuple(schema.entities)
        splits = self._splits(name, file)
        of_kinds = next((file.sheet.column(split.column) for split in splits.values()), None)
        rows.keep_rows(file, rows.conditions_of(file), of_kinds=of_kinds)
        if not splits:
            return [self._settle(matcher.find_meaning(name, file))]

        # The rows of a log go to the tables that the fit made of their kinds.
        self._keep_as_in_fit(file, schema.target, of_kinds)
        meanings, is_taken = list[Meaning](), np.zeros(len(file.sheet), bool)
        for dataset, split in splits.items():
            if (is_kept := split.flag_rows(file)).any():
                is_taken |= is_kept
                part = file.part(dataset, is_kept, Line("rows", split.in_words() + _AS_IN_FIT))
                part.narrowings[:0] = file.narrowings if not meanings else []
                meaning = matcher.find_meaning(dataset, part)
                meaning.split = split._replace(column=file.sheet.column(split.column))
                meanings.append(self._settle(meaning))
        if not meanings:
            raise file.error(f"{file.path} has none of {next(iter(splits.values())).in_words()}.", "Pass other rows.")
        if name is None and not is_taken.all():
            meanings[0].notes.append(f"{count(int((~is_taken).sum()), 'row')} of kinds that the fit lacked, left out")
        return meanings

    def _splits(self, name: str | None, file: Input) -> dict[str, rows.Split]:
        """Return the kinds of each dataset that came from a log, if this file is one too."""
        splits = {}
        for dataset in self.predictor.schema.modes if name is None else [name]:
            column, *kinds = self._reading(dataset).get("split", [""])
            if column and file.sheet.find(column):
                splits[dataset] = rows.Split(column, tuple(kinds))
        return splits

    def _keep_as_in_fit(self, file: Input, dataset: str, of_kinds: str | None = None) -> None:
        """Apply the fit's conditions again, but for those on a column that the user has a new one for."""
        if "none" in file.flags["keep"]:
            return
        overruled = {None, *(file.sheet.find(condition.name) for condition in rows.conditions_of(file))}
        earlier = (rows.Condition.of(file, text) for text in self._reading(dataset).get("keep", ()))
        conditions = [condition for condition in earlier if file.sheet.find(condition.name) not in overruled]
        rows.keep_rows(file, conditions, _AS_IN_FIT, of_kinds)

    def _settle(self, meaning: Meaning) -> Meaning:
        """Leave out the rows that the fit would have, and find the columns that are no ids or values."""
        file, reading = meaning.file, self._reading(meaning.dataset)
        if not file.is_part:
            self._keep_as_in_fit(file, meaning.dataset)
        file.flags["blank_ids"] = file.flags["blank_ids"] or list(reading.get("blank_ids", ()))
        rows.skip_blank_ids(file, meaning.id_columns)

        modes, named = [axis.mode for axis in meaning.axes], reading.get("names", ())
        for name, mode in zip(named[::2], named[1::2], strict=False):
            if (column := file.sheet.find(name)) and mode in modes and meaning.axes[modes.index(mode)].column:
                meaning.names = ({} if len(modes) == 1 else meaning.names) | {column: modes.index(mode)}
        self._settle_timing(meaning)
        self._settle_joiners(meaning)
        return meaning

    def _settle_timing(self, meaning: Meaning) -> None:
        file, stated = meaning.file, stated_timing(meaning.file)
        timeline = self.predictor.schema.timelines.get(meaning.dataset)
        if timeline is None:
            if stated:
                cause = (
                    f"{file.flag(stated.option, stated.column)}: the fit had no times for {quoted([meaning.dataset])}."
                )
                raise file.error(cause, "Leave that out, or fit again with them.", stated.option)
            return
        option = "order" if timeline.clock == ORDER else "time"
        if stated:
            column: str | None = stated.column
        elif file.get(option) or meaning.is_wide:
            column = None
        else:
            column = self._unstated_timing(meaning, option)
        if column:
            meaning.timing = Timing(option, column, timeline.clock == ZONED)
            check_timing(meaning)
        elif self.needs_times:
            raise file.error(
                f"{file.path} has no clear column for the {option}, which {quoted([meaning.dataset])} had in the fit.",
                f"Name it, as in {file.flag(option, 'COLUMN')}.",
                option,
            )

    def _unstated_timing(self, meaning: Meaning, option: str) -> str | None:
        """Return the column that the fit's file had, or else the only one that looks like a time."""
        for name in self._reading(meaning.dataset).get(option, ()):
            if column := meaning.sheet.find(name):
                return column
        likely = likely_times(meaning.sheet, meaning.unused) if option == "time" else []
        return likely[0] if len(likely) == 1 else None

    def _settle_joiners(self, meaning: Meaning) -> None:
        """Split tags in the way that gives those of the fit."""
        sheet, schema = meaning.sheet, self.predictor.schema
        vocabularies = {}
        if isinstance(encoder := schema.encoders.get(meaning.dataset), AttributeEncoder):
            of_tags = (column for column in encoder.columns if column.kind == "tags")
            vocabularies = {sheet.column(str(column.name)): set(column.vocabulary) for column in of_tags}
        elif meaning.has_tags(axis := meaning.axes[-1]):
            vocabularies = {str(axis.column): self.ids.spellings(axis.mode)}
        for column, vocabulary in vocabularies.items():
            meaning.joiners[column] = lists.joiner_by_vocabulary(sheet, column, vocabulary)

    def _as_fitted(self, meaning: Meaning, dataset: Attributes | Similarity | Table) -> Any:
        """Give attributes the names that they had in the fit, and put new entities down the side of a similarity."""
        if isinstance(dataset, Attributes):
            encoder = self.predictor.schema.encoders[meaning.dataset]
            assert isinstance(encoder, AttributeEncoder)
            fitted = {str(meaning.sheet.find(str(name))): name for name in encoder.names}
            return Attributes(dataset.frame.rename(columns=fitted), dataset.mode, id=dataset.id)
        if isinstance(dataset, Similarity) and meaning.is_wide:
            are_fitted = [self.ids.are_fitted(dataset.mode, labels).all() for labels in dataset.matrix.axes]
            return Similarity(dataset.matrix.T, dataset.mode) if are_fitted == [True, False] else dataset
        return dataset
