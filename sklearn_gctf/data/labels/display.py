"""The names by which people know entities: a film's title, as against its id."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from sklearn_gctf._text import choices, quoted
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.labels.ids import check_distinct, clean_labels, is_blank, positions_in
from sklearn_gctf.errors import InputError, Subject

_NAME = re.compile(r"(.*[ _-]|(?-i:.*[a-z](?=[NT])))?(name|title)", re.IGNORECASE)


def is_called_a_name(column: Any) -> bool:
    """Tell whether a column is called a name or a title."""
    return bool(_NAME.fullmatch(str(column)))


def name_column(frame: pd.DataFrame, columns: Iterable[Any]) -> Any:
    """Return the column that is called a name or a title, and differs for most rows; or None."""
    called = sorted(filter(is_called_a_name, columns), key=lambda column: (len(column), column))
    return next((column for column in called if 2 * frame[column].astype(str).nunique() > len(frame)), None)


def read_names(names: Any, entities: Mapping[str, Entities]) -> dict[str, pd.Series]:
    """Check the option `names`, and keep the names of fitted entities."""
    if not isinstance(names, Mapping) or not all(
        isinstance(of_mode, Mapping | pd.Series) for of_mode in names.values()
    ):
        raise InputError(
            '`names` has a dict or a Series for each mode, as in {"film": {7: "Heat", 9: "Fargo"}}.', option="names"
        )
    by_mode = {}
    for mode, given in names.items():
        if mode not in entities:
            raise InputError(
                f"`names` has {quoted([mode])}, which is no mode.", choices(mode, entities), option="names"
            )
        subject, known = Subject(f'`names` of "{mode}"'), entities[mode].labels
        pairs = [(label, str(name)) for label, name in given.items() if not is_blank(name)]
        labels = clean_labels(subject, [label for label, _ in pairs])
        check_distinct(subject, labels)
        is_known = positions_in(known, labels) >= 0
        if pairs and not is_known.any():
            raise InputError(
                f"{subject} has ids such as {quoted(labels[:3])}, but the data {quoted(known[:3])}.",
                "Use those.",
                about=subject,
            )
        by_mode[mode] = pd.Series([name for _, name in pairs], labels, object)[is_known]
    return by_mode
