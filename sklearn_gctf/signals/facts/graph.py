"""Facts as a graph whose edges have labels: a relation, read forwards or backwards."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._typing import Array

_DEGREE_POWER = 0.5  # an edge is discounted by the edges of its label at each end


@dataclass(frozen=True, eq=False)
class FactGraph:
    """Every edge, sorted by the node that it leaves and then by its label."""

    inverses: Array  # of each label: that of the same edges, walked backwards
    starts: Array  # of each node's edges
    keys: Array  # of each edge: its node times the number of labels, plus its label
    neighbours: Array
    weights: Array

    @classmethod
    def of(cls, facts: Array, n_entities: int, n_relations: int, is_undirected: bool) -> "FactGraph":
        """Build it from rows of heads, relations and tails."""
        inverses = inverse_labels(n_relations, is_undirected)
        no_edges = np.empty(0, np.int64)
        empty = cls(inverses, np.zeros(1, np.int64), no_edges, no_edges.astype(np.int32), np.empty(0))
        heads, relations, tails = facts
        edges = np.hstack([facts, [tails, inverses[relations], heads]])
        return empty.with_nodes(n_entities, edges)

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.starts) - 1

    def with_nodes(self, n_added: int, edges: Array) -> "FactGraph":
        """Add nodes, with the edges that leave them: rows of nodes, numbered from 0, of labels and of neighbours."""
        nodes, labels, neighbours = edges.astype(np.int64)
        n_labels, n_nodes = len(self.inverses), self.n_nodes + n_added
        keys, neighbours = np.divmod(
            np.unique(((self.n_nodes + nodes) * n_labels + labels) * n_nodes + neighbours), n_nodes
        )
        all_keys = np.append(self.keys, keys)
        starts = np.append(
            self.starts[:-1], np.searchsorted(all_keys, np.arange(self.n_nodes, n_nodes + 1, dtype=np.int64) * n_labels)
        )
        graph = replace(self, starts=starts, keys=all_keys)
        n_leaving = graph.degrees(keys // n_labels, keys % n_labels)
        n_arriving = np.maximum(graph.degrees(neighbours, self.inverses[keys % n_labels]), 1)
        return replace(
            graph,
            neighbours=np.append(self.neighbours, neighbours).astype(np.int32),
            weights=np.append(self.weights, (n_leaving * n_arriving) ** -_DEGREE_POWER),
        )

    def spans(self, nodes: Array, labels: Array | int) -> tuple[Array, Array]:
        """Return the first of the edges that leave some nodes under some labels, and their number."""
        wanted = nodes.astype(np.int64) * len(self.inverses) + labels
        firsts = np.searchsorted(self.keys, wanted)
        return firsts, np.searchsorted(self.keys, wanted, "right") - firsts

    def degrees(self, nodes: Array, labels: Array | int) -> Array:
        """Count those edges."""
        return self.spans(nodes, labels)[1]

    def labels_of(self, edges: Array) -> Array:
        """Return the label of some edges."""
        return self.keys[edges] % len(self.inverses)


def inverse_labels(n_relations: int, is_undirected: bool) -> Array:
    """Label each relation by its number, and its reverse after them all. An undirected one is its own reverse."""
    if is_undirected:
        return np.arange(n_relations, dtype=np.int64)
    return np.roll(np.arange(2 * n_relations, dtype=np.int64), n_relations)
