"""What went in."""

from typing import NamedTuple

import numpy as np

from sklearn_gctf._text import count, visible
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.blend.profile import Profile
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.encoding import AttributeEncoder
from sklearn_gctf.report.words import cell_word, how_many, joined, percent, plural

FEW = 5
"""An entity with fewer cells than this is hardly known."""

_BANDS = {"none": 0, f"1 to {FEW - 1}": 1, f"{FEW} to 19": FEW, "20 or more": 20}
_MOST_COLUMNS = 6


class Depth(NamedTuple):
    """How many of a mode's entities have few cells, and how many have more."""

    heading: str
    bands: list[tuple[str, int, float]]  # with their number and share


class Side(NamedTuple):
    """A side dataset, and the share of the target's entities that it covers."""

    name: str
    what: str
    coverage: list[tuple[str, float]]


def unit(predictor: FittedPredictor) -> str:
    """Return what the cells that the model knows are called."""
    if not predictor.task.has_links:
        return "value"
    return "link" if predictor.task.is_ranking else "record"


def target_in_words(predictor: FittedPredictor, profile: Profile) -> str:
    """Describe the target in a sentence or two."""
    layout, task, facts = predictor.schema.layout(), predictor.task, profile.datasets[predictor.schema.target]
    sizes = dict(zip(layout.modes, layout.shape, strict=True))
    among, cell = joined([how_many(size, mode) for mode, size in sizes.items()]), cell_word(predictor)
    copies = 2 if layout.undirected else 1
    if not task.has_links:
        return (
            f"It has {count(facts.n_observed // copies, 'value')}, from {task.low:,g} to {task.high:,g}, "
            f"for {among}. The value of every other {cell} is unknown, and is what the model predicts."
        )
    links = f"It has {count(facts.n_links // copies, 'link')} among {among}"
    if task.is_ranking and predictor.schema.target in predictor.schema.timelines:
        which = f"all {cell}s, known links too," if predictor.schema.repeats else f"all the other {cell}s"
        return f"{links}. The model ranks {which} by how likely they are to come next."
    if task.is_ranking:
        return f"{links}. The model ranks all the other {cell}s by how likely they are to be links too."
    return (
        f"{links}, and {count((facts.n_observed - facts.n_links) // copies, cell)} known not to be linked. The model "
        f"predicts the {cell}s that nobody has checked."
    )


def depths(predictor: FittedPredictor) -> list[Depth]:
    """Show how much is known about each entity."""
    by_mode = []
    for mode, n_cells in predictor.count_cells().items():
        counts = np.histogram(n_cells, [*_BANDS.values(), np.inf])[0].tolist()
        bands = [(name, n, n / len(n_cells)) for name, n in zip(_BANDS, counts, strict=True)]
        by_mode.append(Depth(how_many(len(n_cells), mode), bands))
    return by_mode


def sides(predictor: FittedPredictor, profile: Profile) -> list[Side]:
    """Describe each side dataset."""
    totals, described = profile.datasets[predictor.schema.target].n_described, []
    for name in (name for name in predictor.schema.modes if name != predictor.schema.target):
        shares = {mode: min(n / max(totals[mode], 1), 1) for mode, n in profile.datasets[name].n_described.items()}
        coverage = [(f"covers {percent(share)} of the {plural(mode)}", share) for mode, share in shares.items()]
        described.append(Side(visible(name), _side_in_words(predictor, profile, name), coverage))
    return described


def _side_in_words(predictor: FittedPredictor, profile: Profile, name: str) -> str:
    facts, modes, encoder = profile.datasets[name], predictor.schema.modes[name], predictor.schema.encoders.get(name)
    if encoder is None:
        n_links = facts.n_links // (2 if facts.is_symmetric else 1)
        return f"{count(n_links, 'connection')} among {joined([plural(mode) for mode in dict.fromkeys(modes)])}"
    if not isinstance(encoder, AttributeEncoder):
        return f"How alike each {noun(modes[0])} is to the others, for {facts.n_observed:,} of them"
    columns = [visible(str(column.name)) for column in encoder.columns]
    listed = joined(columns) if 0 < len(columns) <= _MOST_COLUMNS else count(len(encoder.names), "column")
    return f"Facts about {how_many(facts.n_observed, modes[0])}: {listed}"
