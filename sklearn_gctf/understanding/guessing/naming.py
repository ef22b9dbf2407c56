"""Find the columns that give entities the names that people know them by."""

from collections.abc import Iterable, Sequence

import pandas as pd

from sklearn_gctf._text import quoted
from sklearn_gctf.data.labels.display import is_called_a_name, name_column
from sklearn_gctf.files.names import bare, without_type
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.understanding.flags import find_name
from sklearn_gctf.understanding.inputs import columns_for
from sklearn_gctf.understanding.meaning import Meaning

_CLEAR_LEAD = 0.1


def guess_name_column(sheet: Sheet, columns: Iterable[str]) -> str | None:
    """Return the column that is called a name or a title, and differs for most rows."""
    called = {without_type(column): column for column in columns if is_called_a_name(without_type(column))}
    codes = pd.DataFrame({name: sheet.distinct(column)[0] for name, column in called.items()})
    return called.get(name_column(codes, called))


def settle_names(meaning: Meaning) -> None:
    """Find which entities each column of --names is for, in a table of links."""
    file = meaning.file
    places = [place for place, axis in enumerate(meaning.axes) if axis.column in meaning.id_columns]
    for column, stated in columns_for(file, "names").items():
        if stated:
            names = [meaning.axes[place].name for place in places]
            meaning.names[column] = places[names.index(find_name(f"{file.flag('names', column)}:", stated, names))]
            continue
        fits = {place: _fit(meaning.sheet, column, str(meaning.axes[place].column)) for place in places}
        best, *others = sorted(fits, key=fits.__getitem__, reverse=True)
        if all(fits[best] > fits[other] + _CLEAR_LEAD for other in others):
            meaning.names[column] = best
        else:
            meaning.unsettled_names.append(column)


def check_names(meanings: Sequence[Meaning]) -> None:
    """Refuse a column of names that goes with no ids in particular, unless the flag has found it in another file."""
    settled = {bare(column) for meaning in meanings for column in meaning.names}
    for meaning in meanings:
        for column in meaning.unsettled_names:
            if bare(column) not in settled:
                file, axes = meaning.file, [axis.name for axis in meaning.axes]
                raise file.error(
                    f"{file.path}: it is not clear which of {quoted(axes)} has its names in {quoted([column])}.",
                    f"Say which, as in {file.flag('names', [f'{column}={axes[-1]}'])}.",
                    "names",
                )


def named_rows(sheet: Sheet, ids: str, names: str) -> pd.DataFrame:
    """Return the `id` and the `name` of each row that has a name, as positions among their distinct texts."""
    pairs = pd.DataFrame({"id": sheet.distinct(ids)[0], "name": sheet.distinct(names)[0]})
    return pairs[sheet.flag_filled(names)]


def _fit(sheet: Sheet, names: str, ids: str) -> float:
    """Measure from 0 to 1 how nearly each id has one name, and each name one id."""
    pairs = named_rows(sheet, ids, names)
    counts = pairs.value_counts()
    n_in_line = min(counts.groupby(level=level).max().sum() for level in ("name", "id"))
    return n_in_line / max(len(pairs), 1)
