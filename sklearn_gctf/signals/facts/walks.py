"""Follow the bodies of some rules from some nodes. Bodies that begin alike share their first steps.

A body is a row of labels, which ends with -1s. Its value at a node is the square root of the weight of its walks.
SciPy would need a product for each body and query, so this is a kernel.
"""

from typing import NamedTuple

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import kernel, sqrt
from sklearn_gctf.signals.facts.graph import FactGraph

LONGEST = 5
"""The most steps of a body."""


def reversed_bodies(bodies: Array, inverses: Array) -> Array:
    """Return the same walks, from the tail to the head."""
    lengths = np.count_nonzero(bodies >= 0, axis=1)[:, None]
    places = lengths - 1 - np.arange(LONGEST, dtype=np.int64)
    return np.where(places >= 0, inverses[np.take_along_axis(bodies, places.clip(0), axis=1)], -1)


def as_tree(bodies: Array) -> Array:
    """List every beginning of some distinct bodies, depth first.

    Each has a row: its length, its last label, the body that it completes or -1, and where its continuations end.
    """
    numbers = {tuple(label for label in body if label >= 0): number for number, body in enumerate(bodies.tolist())}
    beginnings = sorted({body[:length] for body in numbers for length in range(1, len(body) + 1)})
    tree = np.full((len(beginnings), 4), len(beginnings), np.int64)
    unfinished: list[int] = []
    for row, beginning in enumerate(beginnings):
        while len(unfinished) >= len(beginning):
            tree[unfinished.pop(), 3] = row
        unfinished.append(row)
        tree[row, :3] = len(beginning), beginning[-1], numbers.get(beginning, -1)
    return tree


class Queries(NamedTuple):
    """Nodes to start from. Each may have one edge, of a label to a node, that its walks must not use either way."""

    nodes: Array
    label: int = -1
    hidden: Array | None = None


class Followed(NamedTuple):
    """What the walks came to."""

    scores: Array  # for each query and node: the sum of the bodies' values, each times its weight
    values: Array  # for each of the candidates and each body
    totals: Array  # for each body: the sum of its values, and the edges that it took to reach them


def follow(
    graph: FactGraph,
    tree: Array,
    queries: Queries,
    weights: Array,
    n_scored: int,
    candidates: tuple[Array, Array] | None = None,
    by_body: bool = True,
) -> Followed:
    """Walk from each query. Scores are for the first `n_scored` nodes, which must be none or all that walks reach.

    `candidates` has the nodes at which values are wanted, after where those of each query start. Unless they are
    wanted `by_body`, there is one column of values, which holds the scores.
    """
    n_queries = len(queries.nodes)
    firsts, nodes = candidates or (np.zeros(n_queries + 1), np.empty(0))
    hidden = np.full(n_queries, -1, np.int64) if queries.hidden is None else queries.hidden
    asked = np.column_stack([queries.nodes, hidden, firsts[:-1], firsts[1:]]).astype(np.int64)
    followed = Followed(
        np.zeros((n_queries, n_scored)),
        np.zeros((len(nodes), len(weights) if by_body else 1)),
        np.zeros((2, len(weights))),
    )
    # For each depth, the nodes that were reached and their weights. The last row of weights adds up the next depth.
    reached = np.empty((LONGEST + 1, graph.n_nodes), np.int32)
    masses = np.zeros((LONGEST + 2, graph.n_nodes))
    counts = np.zeros((LONGEST + 1, 2), np.int64)
    edges = graph.starts, graph.keys, graph.neighbours, graph.weights
    labels = len(graph.inverses), int(queries.label), int(graph.inverses[queries.label])
    _follow(
        *followed, reached, masses, counts, asked, nodes.astype(np.int64), tree, weights, *edges, *labels, int(by_body)
    )
    return followed


@kernel(
    "writes(float64, 2), writes(float64, 2), writes(float64, 2), writes(int32, 2), writes(float64, 2), "
    "writes(int64, 2), reads(int64, 2), reads(int64), reads(int64, 2), reads(float64), "
    "reads(int64), reads(int64), reads(int32), reads(float64), int64, int64, int64, int64"
)
def _follow(
    scores: Array,
    values: Array,
    totals: Array,
    reached: Array,
    masses: Array,
    counts: Array,
    asked: Array,
    candidates: Array,
    tree: Array,
    body_weights: Array,
    starts: Array,
    keys: Array,
    neighbours: Array,
    edge_weights: Array,
    n_labels: int,
    hidden_label: int,
    hidden_inverse: int,
    by_body: int,
) -> None:
    sums = masses[len(masses) - 1]
    for query in range(len(asked)):
        origin, hidden = asked[query, 0], asked[query, 1]
        reached[0, 0], masses[0, 0], counts[0, 0] = origin, 1.0, 1
        row = 0
        while row < len(tree):
            depth, label, body = tree[row, 0], tree[row, 1], tree[row, 2]
            n_reached, work = 0, counts[depth - 1, 1] + counts[depth - 1, 0]
            for n in range(counts[depth - 1, 0]):
                node, mass = reached[depth - 1, n], masses[depth - 1, n]
                barred = -1
                if node == origin and label == hidden_label:
                    barred = hidden
                if node == hidden and label == hidden_inverse:
                    barred = origin
                # Find the node's first edge of this label by bisection.
                key, edge, end = node * n_labels + label, starts[node], starts[node + 1]
                high = end
                while edge < high:
                    middle = (edge + high) // 2
                    if keys[middle] < key:
                        edge = middle + 1
                    else:
                        high = middle
                while edge < end and keys[edge] == key:
                    neighbour = neighbours[edge]
                    if neighbour != barred:
                        if sums[neighbour] == 0.0:
                            reached[depth, n_reached] = neighbour
                            n_reached += 1
                        sums[neighbour] += mass * edge_weights[edge]
                    edge += 1
                    work += 1
            counts[depth, 0], counts[depth, 1] = n_reached, work

            if body >= 0 and n_reached > 0:
                totals[1, body] += work
                column, multiplier = body * by_body, 1.0 if by_body else body_weights[body]
                for slot in range(asked[query, 2], asked[query, 3]):
                    values[slot, column] += multiplier * sqrt(sums[candidates[slot]])
            for n in range(n_reached):
                node = reached[depth, n]
                masses[depth, n] = sums[node]
                if body >= 0:
                    value = sqrt(sums[node])
                    totals[0, body] += value
                    if scores.shape[1] > 0:
                        scores[query, node] += body_weights[body] * value
                sums[node] = 0.0
            row = row + 1 if n_reached > 0 else tree[row, 3]
