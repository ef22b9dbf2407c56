"""The rules by which cells of a graph may not compete: loops, and the second mention of an undirected pair."""

from collections.abc import Callable, Sequence

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.boxes.symmetry import Pair
from sklearn_gctf.engines.predict import Points
from sklearn_gctf.errors import InputError
from sklearn_gctf.results.ranking.candidates import Candidates

Rule = Callable[[Points], Array]
"""Flags the cells of a tile that may not compete, given their entities on each axis."""


def _ranked_pairs(candidates: Candidates) -> list[Pair]:
    return [pair for pair in symmetry.same_mode_pairs(candidates.layout.modes) if set(pair) <= set(candidates.axes)]


def _loops(candidates: Candidates, first: int, second: int) -> Rule:
    on_second = candidates.places(first, second)
    return lambda at: on_second[at[first]] == at[second]


def all_loops(candidates: Candidates) -> list[Rule]:
    """Rule out the cells that have one entity on two axes."""
    pairs = _ranked_pairs(candidates)
    if not pairs:
        raise InputError(
            f"`exclude_self` needs two axes of one mode, but the modes are {candidates.layout.modes}.",
            option="exclude_self",
        )
    return [_loops(candidates, *pair) for pair in pairs]


def unheard_of_loops(candidates: Candidates) -> list[Rule]:
    """Rule out loops where the data has none: among facts, relation by relation."""
    return [rule for pair in _ranked_pairs(candidates) for rule in _unheard_of(candidates, pair)]


def _unheard_of(candidates: Candidates, pair: Pair) -> list[Rule]:
    fitted, is_loop = candidates.fitted, _loops(candidates, *pair)
    loops = fitted.loops[pair]
    if not loops.size:
        return [is_loop]
    relation = 3 - sum(pair)
    if len(fitted.shape) != 3 or relation not in candidates.axes:
        return []
    # A relation that the fit did not have may have loops, since some others do.
    in_fit = candidates.layout.entities[relation].places_in(fitted.entities[relation])
    in_fit = in_fit[candidates.positions(relation, np.arange(candidates.shape[relation], dtype=np.int64))]
    has_none = (in_fit >= 0) & ~np.isin(in_fit, loops[relation])
    return [lambda at: is_loop(at) & has_none[at[relation]]]


def second_mentions(candidates: Candidates, ranked_axes: Sequence[int]) -> list[Rule]:
    """Rule out a cell whose mirror image is a candidate for the same list, and comes first."""
    pairs = [pair for pair in candidates.layout.undirected if set(pair) <= set(ranked_axes)]
    return [_second_mention(candidates, *pair) for pair in pairs]


def _second_mention(candidates: Candidates, first: int, second: int) -> Rule:
    on_second, on_first = candidates.places(first, second), candidates.places(second, first)

    def rule(at: Points) -> Array:
        image = {**at, first: on_first[at[second]], second: on_second[at[first]]}
        comes_first = (image[first] >= 0) & (image[second] >= 0) & (image[first] < at[first])
        if candidates.listed is None:
            return comes_first
        images = np.array([image[axis] for axis in candidates.axes]).clip(0)
        return comes_first & (keys.locate(candidates.ranked_shape, candidates.listed, images) >= 0)

    return rule
