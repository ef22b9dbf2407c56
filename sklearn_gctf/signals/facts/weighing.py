"""Fit the weights of one relation's bodies. Each fact in turn is hidden, and has to win against other entities."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.signals.facts import walks
from sklearn_gctf.signals.facts.graph import FactGraph
from sklearn_gctf.signals.facts.walks import Queries

_N_RIVALS = 24  # that are drawn for a query, among the entities that its walks reach
_TILE_CELLS = 2**20
_PRIOR_DEGREE = 0.1
_RIDGE = 0.1
_LEAST_WEIGHT = 0.02
_MOST_STEPS = 60


class _Contests(NamedTuple):
    """The candidates of some queries, one query after another. The first of each is its hidden fact."""

    values: scipy.sparse.csr_array  # of each body
    offsets: Array  # the logarithm of each one's popularity, times the number that it stands for
    sizes: Array


def weigh_bodies(
    graph: FactGraph, facts: Array, bodies: Array, most_work: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the useful bodies and their weights, from some facts of one relation. A query takes about `most_work`."""
    heads, relations, tails = facts
    label = int(relations[0])
    directions = Queries(heads, label, tails), Queries(tails, int(graph.inverses[label]), heads)

    def trees_of(bodies: Array) -> list[Array]:
        return [walks.as_tree(bodies), walks.as_tree(walks.reversed_bodies(bodies, graph.inverses))]

    # A first look, at a few queries: how often is each body right, and what does it cost?
    n_probes = min(len(heads), max(len(heads) // 4, 64))
    hits, totals = np.zeros(len(bodies)), np.zeros((2, len(bodies)))
    for (nodes, its_label, hidden), tree in zip(directions, trees_of(bodies), strict=True):
        assert hidden is not None
        probes = Queries(nodes[:n_probes], its_label, hidden[:n_probes])
        followed = walks.follow(
            graph, tree, probes, hits, 0, (np.arange(n_probes + 1, dtype=np.int64), hidden[:n_probes])
        )
        hits, totals = hits + followed.values.sum(axis=0), totals + followed.totals
    precisions, works = (hits + 0.1) / (totals[0] + 5), totals[1] / (2 * n_probes) + 1
    by_worth = np.argsort(-(hits + 0.1) * np.sqrt(precisions) / works, kind="stable")
    kept = np.sort(by_worth[works[by_worth].cumsum() <= most_work])
    if not len(kept):
        return bodies[:0], np.empty(0)

    bodies, parts = bodies[kept], []
    for queries, tree in zip(directions, trees_of(bodies), strict=True):
        parts += _draw_contests(graph, tree, queries, precisions[kept], random)
    values, offsets, sizes = zip(*parts, strict=True)
    weights = _fit_weights(
        _Contests(scipy.sparse.vstack(values, "csr"), np.concatenate(offsets), np.concatenate(sizes))
    )
    return bodies[weights > _LEAST_WEIGHT], weights[weights > _LEAST_WEIGHT]


def _draw_contests(
    graph: FactGraph, tree: Array, queries: Queries, precisions: Array, random: np.random.Generator
) -> list[_Contests]:
    """Give each query its hidden fact, one candidate for all that no walk reaches, and a sample of the rest."""
    assert queries.hidden is not None
    # The weights are to say what the popularity of an entity in this relation does not.
    popularity = (
        graph.degrees(np.arange(graph.n_nodes, dtype=np.int64), int(graph.inverses[queries.label])) + _PRIOR_DEGREE
    )
    height, contests = max(_TILE_CELLS // graph.n_nodes, 1), []
    for top in range(0, len(queries.nodes), height):
        nodes, hidden = queries.nodes[top : top + height], queries.hidden[top : top + height]
        block, numbers = Queries(nodes, queries.label, hidden), np.arange(len(nodes), dtype=np.int64)
        scores = walks.follow(graph, tree, block, precisions, graph.n_nodes).scores
        # The query's known facts are no rivals, and nor is its own entity.
        firsts, n_known = graph.spans(nodes, queries.label)
        known_rows, known = numbers.repeat(n_known), graph.neighbours[keys.runs(firsts, n_known)]
        scores[known_rows, known] = scores[numbers, nodes] = 0
        rows, rivals = np.divmod(np.flatnonzero(scores > 0), graph.n_nodes)
        n_unreached = popularity.sum() - np.bincount(
            np.append(rows, known_rows), popularity[np.append(rivals, known)], len(nodes)
        )

        # The likelier rivals are drawn more often.
        sizes = scores[rows, rivals] * popularity[rivals] ** 0.5
        chances = np.minimum(_N_RIVALS * sizes / np.bincount(rows, sizes, len(nodes))[rows], 1)
        is_drawn = random.random(len(rows)) < chances
        rows, rivals, chances = rows[is_drawn], rivals[is_drawn], chances[is_drawn]

        order = np.argsort(np.concatenate([numbers, numbers, rows]), kind="stable")
        candidates = np.concatenate([hidden, hidden, rivals])[order]
        amounts = np.concatenate([popularity[hidden] - 1, n_unreached.clip(1e-3), popularity[rivals] / chances])
        n_candidates = 2 + np.bincount(rows, minlength=len(nodes))
        starts = np.append(0, n_candidates.cumsum())
        values = walks.follow(graph, tree, block, precisions, 0, (starts, candidates)).values
        values[starts[:-1] + 1] = 0
        contests.append(_Contests(scipy.sparse.csr_array(values), np.log(amounts[order]), n_candidates))
    return contests


def _fit_weights(contests: _Contests) -> Array:
    """Minimise the softmax loss, with a ridge, over weights that are not negative."""
    values, offsets, sizes = contests
    firsts = sizes.cumsum() - sizes
    # In these units every weight has about the same curvature.
    units = 1 / np.sqrt(np.ravel((values[firsts] ** 2).sum(axis=0)) / 4 + _RIDGE)

    def loss_and_gradient(in_units: Array) -> tuple[float, Array]:
        weights = units * in_units
        scores = values @ weights + offsets
        scores -= np.maximum.reduceat(scores, firsts).repeat(sizes)
        chances = np.exp(scores)
        totals = np.add.reduceat(chances, firsts)
        chances /= totals.repeat(sizes)
        chances[firsts] -= 1
        loss = np.log(totals).sum() - scores[firsts].sum() + _RIDGE * weights @ weights / 2
        return loss, units * (values.T @ chances + _RIDGE * weights)

    bounds, options = scipy.optimize.Bounds(0, np.inf), {"maxiter": _MOST_STEPS, "ftol": 1e-5}
    start = np.zeros(len(units))
    return units * scipy.optimize.minimize(loss_and_gradient, start, jac=True, bounds=bounds, options=options).x
