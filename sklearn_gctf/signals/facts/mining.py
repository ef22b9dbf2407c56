"""Find the bodies that often join the two ends of a relation's facts, by short random walks from both."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.signals.facts.graph import FactGraph
from sklearn_gctf.signals.facts.walks import LONGEST

_LEAST_SUPPORT = 3  # facts that a body must join
_CHUNK = 2**19  # walks


class _Joins(NamedTuple):
    """The edges, sorted by the two nodes that they join."""

    pairs: Array
    edges: Array


def find_bodies(
    graph: FactGraph, facts: Array, lengths: range, n_walks: int, n_kept: int, random: np.random.Generator
) -> dict[int, Array]:
    """Return, for each relation, its `n_kept` commonest bodies of each length. Each fact gets `n_walks` of each."""
    pairs = graph.keys // len(graph.inverses) * graph.n_nodes + graph.neighbours
    order = np.argsort(pairs, kind="stable")
    joins = _Joins(pairs[order], order)
    steps = list(range(LONGEST))
    kept = []
    for length in lengths:
        numbers = np.arange(facts.shape[1], dtype=np.int64).repeat(n_walks if length > 1 else 4)
        chunks = np.split(numbers, range(_CHUNK, len(numbers), _CHUNK))
        walks = pd.concat([_closed_walks(graph, joins, facts, chunk, length, random) for chunk in chunks])
        supports = walks.drop_duplicates().groupby(["relation", *steps]).size()
        supports = supports[supports >= _LEAST_SUPPORT].sort_values(ascending=False, kind="stable")
        kept.append(supports.groupby("relation").head(n_kept).index.to_frame(index=False))
    return {int(relation): rows[steps].to_numpy(np.int64) for relation, rows in pd.concat(kept).groupby("relation")}


def _closed_walks(
    graph: FactGraph, joins: _Joins, facts: Array, numbers: Array, length: int, random: np.random.Generator
) -> pd.DataFrame:
    """Walk at random from both ends of some facts, and list the walks whose last nodes an edge joins."""
    heads, relations, tails = facts[:, numbers]
    labels = np.full((LONGEST, len(numbers)), -1, np.int64)
    is_valid = np.ones(len(numbers), bool)

    def note_step(place: int, nodes: Array, its_labels: Array, neighbours: Array) -> None:
        """Record a step on the way from head to tail. No walk may use the fact that it is to explain."""
        labels[place] = its_labels
        is_fact = (nodes == heads) & (its_labels == relations) & (neighbours == tails)
        is_reverse = (nodes == tails) & (its_labels == graph.inverses[relations]) & (neighbours == heads)
        is_valid[is_fact | is_reverse] = False

    def draw_step(nodes: Array) -> tuple[Array, Array]:
        edges = random.integers(graph.starts[nodes], graph.starts[nodes + 1])
        return graph.labels_of(edges), graph.neighbours[edges]

    near, far, middle = heads, tails, length // 2
    for place in range(middle):
        step_labels, following = draw_step(near)
        note_step(place, near, step_labels, following)
        is_valid &= following != heads  # such a walk is a shorter one with a detour
        near = following
    for place in range(length - 1, middle, -1):
        step_labels, preceding = draw_step(far)
        note_step(place, preceding, graph.inverses[step_labels], far)
        is_valid &= preceding != tails
        far = preceding
    if length > 1:
        is_valid &= (near != tails) & (far != heads) | (length == 2)

    pairs = near.astype(np.int64) * graph.n_nodes + far
    firsts = np.searchsorted(joins.pairs, pairs)
    n_joins = np.searchsorted(joins.pairs, pairs, "right") - firsts
    is_valid &= n_joins > 0
    edges = joins.edges[np.where(is_valid, firsts + random.integers(n_joins.clip(1)), 0)]
    note_step(middle, near, graph.labels_of(edges), far)
    return pd.DataFrame(labels[:, is_valid].T).assign(relation=relations[is_valid], fact=numbers[is_valid])
