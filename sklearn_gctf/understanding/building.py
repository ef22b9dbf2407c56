"""Build the dataset that a file's meaning calls for. A wrong row is found here, where it still has a line."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sklearn_gctf._text import count, quoted, unused_name
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.files import dates, lists, numbers
from sklearn_gctf.understanding.guessing.naming import named_rows
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.meaning import Meaning, Timing

MATRIX_VALUE = "value"


def dataset_of(meaning: Meaning, ids: Ids) -> Attributes | Similarity | Table:
    """Return the dataset of a file whose ids have been registered."""
    if meaning.role == "attributes":
        return _attributes(meaning, ids)
    if meaning.role == "similarity":
        return _similarity(meaning, ids)
    frame = _cells_of_matrix(meaning, ids) if meaning.is_wide else _rows(meaning, ids)
    modes = {axis.name: axis.mode for axis in meaning.axes}
    value = frame.columns[-1] if frame.shape[1] > len(modes) else None
    timing = {}
    if meaning.timing is not None:
        column, rows = unused_name(meaning.timing.column, frame.columns), frame.index.to_numpy()
        frame[column] = _times(meaning, meaning.timing).array.take(rows)
        frame.index = meaning.sheet.lines[rows]  # which the fit's own messages then name
        timing[meaning.timing.option] = column
    duplicates = meaning.duplicates or _unstated_rule(meaning, has_values=value is not None)
    return Table(frame, modes, value, meaning.unlisted, duplicates, symmetric=meaning.is_symmetric, **timing)


def _unstated_rule(meaning: Meaning, has_values: bool) -> str | None:
    """Return how repeated rows merge where neither a flag nor a guess has said. None leaves it to `Table`."""
    if meaning.timing is not None:
        return "max" if meaning.unlisted == "zero" else None  # `Table` would add up events that are no counts
    # Here repeated rows agree. "last" then lets an update lower a value too.
    return "last" if has_values and not meaning.is_symmetric else "max"


def _times(meaning: Meaning, timing: Timing) -> pd.Series:
    """Read numbers or dates. Other text, such as "2024-01", is left for the fit to read or to refuse."""
    sheet, column = meaning.sheet, timing.column
    kind = sheet.kind(column)
    if kind == "text" and numbers.are_whole(sheet.distinct(column)[1]).all():
        kind = "numbers"  # with leading zeros, or of nanoseconds
    times = sheet.typed(column, kind)
    if times.hasnans:
        row = int(times.isna().argmax())
        condition = f"{column}!={sheet.texts(column)[row]}"
        raise meaning.file.error(
            f"{sheet.at(row)}: column {quoted([column])} has no {timing.option} "
            f"({count(int(times.isna().sum()), 'such row')}).",
            f"Fill it in, or leave such rows out with {meaning.file.flag('keep', condition)}.",
            "keep",
            column=column,
            row=int(sheet.lines[row]),
        )
    if timing.is_zoned and kind == "dates" and times.dt.tz is None and dates.has_zone(sheet.distinct(column)[1][0]):
        return times.dt.tz_localize("UTC")
    return times


def names_in(meanings: Iterable[Meaning], ids: Ids) -> dict[str, pd.Series]:
    """Return the names of the entities, by mode. Of several files that name one, the first counts."""
    by_mode: dict[str, pd.Series] = {}
    for meaning in meanings:
        for column, place in meaning.names.items():
            mode = meaning.axes[place].mode
            names = pd.concat([by_mode.get(mode), _names(meaning, column, ids)])
            by_mode[mode] = names[~names.index.duplicated()]
    return by_mode


def _names(meaning: Meaning, column: str, ids: Ids) -> pd.Series:
    """List each entity's names, the commonest first: in a log, a few rows may have a remark in their place."""
    sheet, axis = meaning.sheet, meaning.axes[meaning.names[column]]
    id_texts, texts = sheet.distinct(str(axis.column))[1], sheet.distinct(column)[1]
    pairs = named_rows(sheet, str(axis.column), column)
    n_rows = pairs.groupby(["id", "name"], sort=False)["id"].transform("size")
    pairs = pairs.iloc[np.argsort(-n_rows.to_numpy(), kind="stable")].drop_duplicates("id")
    return pd.Series(texts[pairs["name"]], ids.labels(axis.mode, id_texts).take(pairs["id"]), object)


def _one_row_each(meaning: Meaning, frame: pd.DataFrame, ids: Ids) -> pd.DataFrame:
    """Index rows by their ids. A row that is there twice counts once."""
    axis, sheet = meaning.axes[0], meaning.sheet
    labels = ids.of_column(axis.mode, sheet, str(axis.column))
    if labels.is_unique:
        return frame.set_axis(labels)
    # Among the rows whose id is repeated, drop the exact copies. The id's column gets a name that no other has.
    rows = np.flatnonzero(labels.duplicated(keep=False))
    rows = rows[~frame.iloc[rows].astype(str).set_axis(labels[rows]).reset_index(names="\0").duplicated().to_numpy()]
    if (is_clash := labels[rows].duplicated()).any():
        label = labels[rows[is_clash.argmax()]]
        remedy = (
            "" if meaning.is_wide else f"; or if a row is one of several tags, add {meaning.file.flag('role', 'tags')}"
        )
        raise meaning.file.error(
            f"{sheet.at(*rows[labels[rows] == label][:2])}: the id {quoted([label])} has two different rows.",
            f"Keep one{remedy}.",
        )
    return frame.set_axis(labels)[~labels.duplicated()]


def _attributes(meaning: Meaning, ids: Ids) -> Attributes:
    sheet, columns = meaning.sheet, {}
    for name, kind in meaning.kinds.items():
        remedy = f"; or if it holds codes, add {meaning.file.flag('kind', f'{name}=categories')}"
        if kind == "vectors":
            columns[name] = lists.read_vectors(sheet, name)
        elif meaning.joiners.get(name, lists.BARS) != lists.BARS:  # `Attributes` splits at bars itself
            columns[name] = meaning.tags_of_rows(name)
        else:
            columns[name] = sheet.typed(name, kind if kind in ("numbers", "dates") else "text", remedy)
    mode = meaning.axes[0].mode
    frame = _one_row_each(meaning, pd.DataFrame(columns, range(len(sheet))), ids)
    key = unused_name(mode, frame.columns)
    return Attributes(frame.rename_axis(key), mode, id=key, kinds=meaning.kinds)


def _labelled_matrix(meaning: Meaning, ids: Ids) -> pd.DataFrame:
    header = meaning.axes[1]
    labels = ids.labels(header.mode, meaning.texts(header))
    if not labels.is_unique:
        raise meaning.file.error(
            f"{meaning.sheet.path}: its header has the id {quoted(labels[labels.duplicated()][:1])} twice.", "Keep one."
        )
    return _one_row_each(meaning, meaning.matrix, ids).set_axis(labels, axis=1)


def _similarity(meaning: Meaning, ids: Ids) -> Similarity:
    if meaning.is_wide:
        return Similarity(_labelled_matrix(meaning, ids), meaning.axes[0].mode)
    pairs = _rows(meaning, ids)
    return Similarity(
        pairs if meaning.value else pairs.assign(**{unused_name(MATRIX_VALUE, pairs): 1.0}), meaning.axes[0].mode
    )


def _cells_of_matrix(meaning: Meaning, ids: Ids) -> pd.DataFrame:
    """List the cells that say something, and enough others to mention every entity."""
    matrix = _labelled_matrix(meaning, ids)
    values = np.nan_to_num(matrix.to_numpy()) if meaning.unlisted == "zero" else matrix.to_numpy()
    is_kept = values != 0 if meaning.unlisted == "zero" else ~np.isnan(values)
    is_kept[0] = is_kept[:, 0] = True
    rows, columns = np.nonzero(is_kept)
    names = [axis.name for axis in meaning.axes]
    cells = dict(zip(names, (matrix.index.take(rows), matrix.columns.take(columns)), strict=True))
    return pd.DataFrame(cells | {unused_name(meaning.value_name or MATRIX_VALUE, names): values[rows, columns]})


def _rows(meaning: Meaning, ids: Ids) -> pd.DataFrame:
    sheet, columns, rows = meaning.sheet, {}, np.arange(len(meaning.sheet), dtype=np.int64)
    for axis in reversed(meaning.axes):  # tags come last, and decide how often each row counts
        if meaning.has_tags(axis):
            tags = meaning.tags_of_rows(str(axis.column)).explode().dropna()
            codes, texts = pd.factorize(tags.to_numpy(object))
            rows, columns[axis.name] = tags.index.to_numpy(), ids.labels(axis.mode, texts).take(codes)
        else:
            columns[axis.name] = ids.of_column(axis.mode, sheet, str(axis.column)).take(rows)
    frame = pd.DataFrame(dict(reversed(columns.items())), rows)
    if meaning.values is not None:
        frame[unused_name(meaning.value_name or str(meaning.value), columns)] = values = meaning.values[rows]
        if n_empty := int(np.isnan(values).sum()):
            meaning.notes.append(
                f"{count(n_empty, 'row')} without a value, taken as unknown (first: "
                f"{sheet.at(rows[np.isnan(values).argmax()])})"
            )
    if meaning.role != "similarity" and (meaning.timing is None or meaning.duplicates == "error"):
        _check_repeats(meaning, frame)
    return frame


def _check_repeats(meaning: Meaning, frame: pd.DataFrame) -> None:
    """Count the rows that repeat a cell, and refuse those that disagree unless it is known how they merge."""
    keys = frame.iloc[:, : len(meaning.axes)].copy()
    if meaning.is_symmetric:
        ends = [axis.name for axis in meaning.ends]
        # Sorting its two ends makes an edge and its mirror image one key.
        keys[ends] = np.sort(pd.factorize(keys[ends].to_numpy().ravel())[0].reshape(-1, 2), axis=1)
    if not (n_repeats := int(keys.duplicated().sum())):
        return
    rule = meaning.duplicates
    if rule == "error" or (rule is None and meaning.value):
        # Without a rule, rows that agree in their value are one row, and no clash.
        keys = keys.assign(**{"\0": 0 if rule else frame.iloc[:, -1]}).dropna()
        keys = (keys if rule else keys.drop_duplicates()).iloc[:, :-1]
        if (is_clash := keys.duplicated()).any():
            rows = keys.index[(keys == keys.iloc[is_clash.argmax()]).all(axis=1)][:2]
            cell = quoted([meaning.sheet.texts(str(axis.column))[rows[0]] for axis in meaning.axes])
            raise meaning.file.error(
                f"{meaning.sheet.at(*rows)}: ({cell}) has several rows{'' if rule else ', with different values'}.",
                f"Say how they merge: {meaning.file.flag('duplicates', 'mean')} or last for ratings, or sum for "
                "counts.",
                "duplicates",
            )
    how = {"sum": "added up", "mean": "averaged", "last": "replacing the earlier"}.get(str(rule), "counted once")
    flag = meaning.file.as_flag("duplicates", rule or "max")
    meaning.notes.append(f"{count(n_repeats, 'repeated row')}, {how}" + (f" ({flag})" if flag else ""))
