"""Plain words for a model's entities, and for the rows of its data."""

import re
from collections.abc import Sequence

from sklearn_gctf._text import visible
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.labels.ids import position_of
from sklearn_gctf.files.text import text_of

_ID = re.compile(r"(?<=.)([ _-]([Ii]d|ID)|(?<=[a-z])I[dD])$")


def noun(mode: str) -> str:
    """Turn "movieId" into "movie"."""
    return visible(_ID.sub("", mode))


def entity_name(predictor: FittedPredictor, mode: str, position: int) -> str:
    """Return an entity's name if it has one, and otherwise its id; before a number, its kind too."""
    (label,) = predictor.schema.entities[mode].labels[position : position + 1].tolist()
    names = predictor.profile.names.get(mode) if predictor.profile else None
    if names is not None and (row := position_of(names.index, label)) >= 0:
        return visible(names.iloc[row])
    text = visible(text_of(label))
    return f"{noun(mode)} {text}" if text.isdigit() else text


def row_in_words(predictor: FittedPredictor, dataset: str, cell: Sequence[int]) -> str:
    """Name the entities of one row of a dataset, in the order of its axes."""
    modes = predictor.schema.modes[dataset]
    return ", ".join(entity_name(predictor, mode, position) for mode, position in zip(modes, cell, strict=True))
