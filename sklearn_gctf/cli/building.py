"""Build the dataset that a file's meaning calls for. A wrong row is found here, where it still has a line."""

import numpy as np
import pandas as pd

from sklearn_gctf import Attributes, Similarity, Table
from sklearn_gctf._text import count, quoted, unused_name
from sklearn_gctf.cli.ids import Ids
from sklearn_gctf.cli.meaning import Meaning, tags_in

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
    duplicates = meaning.duplicates or "max"
    return Table(frame, modes, value, meaning.unlisted, duplicates, symmetric=meaning.is_symmetric)


def names_of(meaning: Meaning, ids: Ids) -> pd.Series:
    """Return the names that a file gives to its entities."""
    axis = meaning.axes[0]
    names = pd.Series(
        meaning.sheet.texts(str(meaning.names)), ids.of_column(axis.mode, meaning.sheet, str(axis.column)), object
    )
    names = names[names != ""]
    return names[~names.index.duplicated()]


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
        raise ValueError(
            f"{sheet.at(*rows[labels[rows] == label][:2])}: the id {quoted([label])} has two different rows. Keep "
            f"one{remedy}."
        )
    return frame.set_axis(labels)[~labels.duplicated()]


def _attributes(meaning: Meaning, ids: Ids) -> Attributes:
    sheet, columns = meaning.sheet, {}
    for name, kind in meaning.kinds.items():
        remedy = f"; or if it holds codes, add {meaning.file.flag('kind', f'{name}=categories')}"
        if kind == "vectors":
            if not sheet.is_typed:
                raise ValueError(f"{sheet.path}: column {quoted([name])} must hold lists of numbers, as Parquet can.")
            columns[name] = sheet.frame[name]
        else:
            columns[name] = sheet.typed(name, kind if kind in ("numbers", "dates") else "text", remedy)
    mode = meaning.axes[0].mode
    frame = _one_row_each(meaning, pd.DataFrame(columns, sheet.frame.index), ids)
    key = unused_name(mode, frame.columns)
    return Attributes(frame.rename_axis(key), mode, id=key, kinds=meaning.kinds)


def _labelled_matrix(meaning: Meaning, ids: Ids) -> pd.DataFrame:
    header = meaning.axes[1]
    labels = ids.labels(header.mode, meaning.texts(header))
    if not labels.is_unique:
        raise ValueError(
            f"{meaning.sheet.path}: its header has the id {quoted(labels[labels.duplicated()][:1])} twice. Keep one."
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
    return pd.DataFrame(cells | {unused_name(MATRIX_VALUE, names): values[rows, columns]})


def _rows(meaning: Meaning, ids: Ids) -> pd.DataFrame:
    sheet, columns, rows = meaning.sheet, {}, np.arange(len(meaning.sheet.frame), dtype=np.int64)
    for axis in reversed(meaning.axes):  # tags come last, and decide how often each row counts
        if meaning.has_tags(axis):
            tags = pd.Series(sheet.texts(str(axis.column)), dtype=object).map(tags_in).explode().dropna()
            codes, texts = pd.factorize(tags.to_numpy(object))
            rows, columns[axis.name] = tags.index.to_numpy(), ids.labels(axis.mode, texts).take(codes)
        else:
            columns[axis.name] = ids.of_column(axis.mode, sheet, str(axis.column)).take(rows)
    frame = pd.DataFrame(dict(reversed(columns.items())), rows)
    if meaning.values is not None:
        frame[unused_name(str(meaning.value), columns)] = values = meaning.values[rows]
        if n_empty := int(np.isnan(values).sum()):
            meaning.notes.append(
                f"{count(n_empty, 'row')} without a value, taken as unknown (first: "
                f"{sheet.at(rows[np.isnan(values).argmax()])})"
            )
    if meaning.role != "similarity":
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
            raise ValueError(
                f"{meaning.sheet.at(*rows)}: ({cell}) has several rows{'' if rule else ', with different values'}. Say "
                f"how they merge: {meaning.file.flag('duplicates', 'mean')} or last for ratings, or sum for counts."
            )
    how = {"sum": "added up", "mean": "averaged", "last": "replacing the earlier"}.get(str(rule), "counted once")
    meaning.notes.append(
        f"{count(n_repeats, 'repeated row')}, {how} ({meaning.file.flag('duplicates', rule or 'max')})"
    )
