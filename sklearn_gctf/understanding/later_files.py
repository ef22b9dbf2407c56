"""Take a file for more rows of one of a fitted model's datasets."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sklearn_gctf._text import quoted
from sklearn_gctf.blend.profile import DatasetProfile
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.encoding import AttributeEncoder
from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.names import UNNAMED, bare
from sklearn_gctf.understanding.guessing.entities import entity_word, spellings_in
from sklearn_gctf.understanding.guessing.naming import guess_name_column
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Input, stem
from sklearn_gctf.understanding.meaning import Axis, Meaning


def split_argument(text: str, predictor: FittedPredictor) -> tuple[str | None, str]:
    """Split an argument such as "films:new.csv" into the fit's table, if it names one, and the file."""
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
            raise file.error(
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
        raise file.error(
            f"{file.path} has no column {quoted([lacking])}, only {quoted(sheet.columns)}.",
            f"Rename it, or name the ids in the model's order, as in {example}.",
            "ids",
        )
    return [Axis(column, of_axis[0], mode) for column, of_axis, mode in zip(columns, names, modes, strict=True)]


@dataclass(frozen=True, eq=False)
class Matcher:
    """Finds the dataset that a file has the form of, and where its ids and values are."""

    predictor: FittedPredictor
    ids: Ids
    needs_counts: bool = True  # else a list of links may come without its values

    def find_meaning(self, name: str | None, file: Input) -> Meaning:
        """Take a file for the dataset that is named, or else for the only one whose columns it has."""
        datasets = self.predictor.schema.modes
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
        raise file.error(
            f"{file.path} has the columns of {'several' if possible else 'none'} of the model's tables, "
            f"{quoted(possible or datasets)}.",
            f"Put the name of the one that it adds to first, as in {example}:{file.path}.",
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
                raise file.error(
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
            raise file.error(f"The model was saved without the facts needed to read {file.path}. Fit it again.")
        facts: DatasetProfile = predictor.profile.datasets[meaning.dataset]
        is_target = meaning.dataset == predictor.schema.target
        meaning.unlisted = facts.unlisted or ("missing" if is_target and not predictor.task.is_ranking else "zero")
        meaning.is_symmetric = facts.is_symmetric
        meaning.value_name = facts.value
        is_stated = "duplicates" in predictor.profile.readings.get(meaning.dataset, {})
        is_a_rule = (
            is_stated or facts.duplicates not in ("max", "error") or meaning.dataset in predictor.schema.timelines
        )
        meaning.duplicates = file.get("duplicates") or (facts.duplicates if is_a_rule else None)
        value = file.get("value") or facts.value
        are_links = predictor.task.kind == "links" or (predictor.task.has_links and not self.needs_counts)
        is_optional = is_target and are_links and meaning.unlisted == "zero" and not file.get("value")
        if value not in (None, "none") and not meaning.is_wide:
            meaning.value = file.sheet.find(str(value)) if is_optional else file.sheet.column(str(value))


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
    names = guess_name_column(sheet, sheet.columns)
    return Meaning(file, "attributes", axes, name, kinds=columns, names={names: 0} if names else {})
