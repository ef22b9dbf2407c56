"""The rules of some facts as a signal, and their recipe."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.data import links
from sklearn_gctf.data.boxes import keys, symmetry
from sklearn_gctf.data.new_entities.placement import NewAxis, Placement
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.persistence.schemas import require
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.results.scores import CellScores, Scores
from sklearn_gctf.signals.base import PATH, QUICK, Effort, Entry, FitContext, Recipe, Signal, WholeSignal
from sklearn_gctf.signals.facts import walks
from sklearn_gctf.signals.facts.graph import FactGraph
from sklearn_gctf.signals.facts.mining import find_bodies
from sklearn_gctf.signals.facts.walks import LONGEST, Queries
from sklearn_gctf.signals.facts.weighing import weigh_bodies

_THIN = 10  # facts an entity, below which long paths are few, and say much
_MOST_SCORES = 1.5e9  # that weighing computes: a row of them for each query
_FACTS_AN_ENTITY, _FEWEST_FACTS, _MOST_FACTS = 16, 3000, 50_000  # to learn from
_MOST_OF_A_RELATION = 2500  # facts to learn from
_FEW_FACTS = 3  # of a relation, which would teach no rule
_NOBODY = -1


def has_facts(problem: Problem) -> bool:
    """Tell whether the target is links between two entities of one mode, under a relation."""
    modes = problem.schema.target_modes
    return problem.task.has_links and len(modes) == 3 and len(set(modes)) == 2


def _fact_axes(schema: Schema) -> list[int]:
    """Return the axes of the head, the relation and the tail."""
    head, tail = symmetry.same_mode_pairs(schema.target_modes)[0]
    return [head, 3 - head - tail, tail]


def _graph_of(facts: Array, schema: Schema) -> FactGraph:
    axes, shape = _fact_axes(schema), schema.layout().shape
    return FactGraph.of(facts[axes], shape[axes[0]], shape[axes[1]], bool(schema.undirected))


@dataclass(frozen=True)
class RulesRecipe(Recipe):
    """How many rules to look for, and on how many facts."""

    kind = PATH
    is_local = runs_alone = learns_from_trial = True

    longest: int
    n_facts: int  # to learn from, which the relations share
    n_walks: int  # from each, for each length
    n_bodies: int  # of each relation and length
    most_work: float  # edges that a query may follow

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["RulesRecipe"]:
        """Try rules of up to three steps, and longer ones where the graph is thin."""
        if not has_facts(problem):
            return []
        n_entities = problem.target.shape[_fact_axes(problem.schema)[0]]
        is_thin = problem.target.box.summary.n_links < _THIN * n_entities
        n_wanted = max(_FACTS_AN_ENTITY * n_entities, _FEWEST_FACTS)
        n_facts = int(min(n_wanted, _MOST_FACTS, _MOST_SCORES / 2 / n_entities))
        if effort.level == QUICK:
            return [cls(3, min(n_facts, max(n_entities, _FEWEST_FACTS // 4), _MOST_FACTS // 5), 32, 40, 3000)]
        return [cls(LONGEST if is_thin else 3, n_facts, 96, 150, 10_000)]

    @property
    def entry(self) -> Entry:
        """More and better rules never make a fact less likely."""
        return Entry.RISING

    def after_trial(self, trial: Signal) -> Recipe:
        """Keep its rules. A few more facts would hardly change them, but they are steps for their walks."""
        assert isinstance(trial, Rules)
        return _KeptRules(**asdict(self), trial=trial)

    def fit(self, problem: Problem, context: FitContext) -> "Rules":
        """Find the bodies of each relation, and weigh them."""
        schema, random = problem.schema, np.random.default_rng(context.seed)
        all_facts, _ = problem.target.local.links()
        graph = _graph_of(all_facts, schema)
        facts = _evenly_by_relation(all_facts[_fact_axes(schema)], self.n_facts, random)
        by_relation = find_bodies(graph, facts, range(1, self.longest + 1), self.n_walks, self.n_bodies, random)

        def weigh(relation: int) -> tuple[Array, Array]:
            context.on_step()
            its_facts, its_random = facts[:, facts[1] == relation], np.random.default_rng([context.seed, relation])
            bodies, weights = weigh_bodies(graph, its_facts, by_relation[relation], self.most_work, its_random)
            if schema.undirected:  # a fact and its mirror image must get one score
                mirrors = walks.reversed_bodies(bodies, graph.inverses)
                bodies, numbers = np.unique(np.vstack([bodies, mirrors]), axis=0, return_inverse=True)
                weights = np.bincount(numbers.ravel(), np.tile(weights / 2, 2), len(bodies))
            return np.column_stack([np.full(len(bodies), relation, np.int64), bodies]), weights

        weighed = map_in_order(weigh, list(by_relation), context.n_threads)
        rules, weights = zip((np.empty((0, 1 + LONGEST), np.int64), np.empty(0)), *weighed, strict=True)
        return Rules.of(schema, all_facts, np.vstack(rules), np.concatenate(weights))


@dataclass(frozen=True)
class _KeptRules(RulesRecipe):
    """A recipe for one fit. No plan holds it."""

    trial: "Rules"

    def fit(self, problem: Problem, context: FitContext) -> "Rules":
        """Let the trial's rules follow all the facts, unless most of some relation was hidden from it."""
        facts, _ = problem.target.local.links()
        axis = _fact_axes(problem.schema)[1]
        n_all, n_seen = (
            np.bincount(some[axis], minlength=problem.target.shape[axis]) for some in (facts, self.trial.facts)
        )
        if (n_all > 2 * n_seen + _FEW_FACTS).any():
            return super().fit(problem, context)
        return Rules.of(problem.schema, facts, self.trial.rules, self.trial.weights)


def _evenly_by_relation(facts: Array, n_wanted: int, random: np.random.Generator) -> Array:
    """Draw some facts, in a random order: all those of rare relations, and equal numbers of the others."""
    facts = facts[:, random.permutation(facts.shape[1])]
    counts = np.bincount(facts[1])
    turns = np.empty(facts.shape[1], np.intp)
    turns[np.argsort(facts[1], kind="stable")] = keys.runs(np.zeros_like(counts), counts)
    in_turn = np.argsort(turns, kind="stable")[:n_wanted]
    return facts[:, in_turn[turns[in_turn] < _MOST_OF_A_RELATION]]


@dataclass(frozen=True, eq=False)
class Rules(PicklesFields, WholeSignal):
    """Scores a fact by the weighted values of its relation's bodies."""

    name = "rules"
    recipe_type = RulesRecipe

    schema: Schema
    facts: Array
    rules: Array  # a row for each: its relation, then its body
    weights: Array
    graph: FactGraph  # new entities come after the fitted ones, and no edge leads to them
    nodes: tuple[Array, ...]  # for each axis, each entity's node or relation, if it has one
    trees: dict[tuple[int, bool], tuple[Array, Array]]  # by relation and direction, as they are asked for

    @classmethod
    def of(cls, schema: Schema, facts: Array, rules: Array, weights: Array) -> "Rules":
        """Score the fitted entities."""
        nodes = keys.all_entities(schema.layout().shape)
        return cls(schema, facts, rules, weights, _graph_of(facts, schema), nodes, {})

    @property
    def words(self) -> str:
        """The length of its longest chain."""
        longest = np.count_nonzero(self.rules[:, 1:] >= 0, axis=1).max(initial=1)
        return f"rules: chains of up to {longest} facts" if longest > 1 else "rules: other facts of the same pair"

    @cached_property
    def scores(self) -> Scores:
        """The weighted values."""
        return CellScores.of(tuple(map(len, self.nodes)), self._of_cells, takes_whole_rows=True)

    @property
    def _n_fitted(self) -> int:
        return self.schema.layout().shape[_fact_axes(self.schema)[0]]

    def _of_cells(self, entities: Sequence[Array]) -> Array:
        heads, relations, tails = (self.nodes[axis][entities[axis]] for axis in _fact_axes(self.schema))
        # A walk can start at a new entity, but not end at one.
        is_new_head, is_new_tail = heads >= self._n_fitted, tails >= self._n_fitted
        if is_new_head.any() and is_new_tail.any():
            backwards = self._walked(np.where(is_new_tail, tails, _NOBODY), relations, heads, False)
            return self._walked(heads, relations, tails, True) + backwards
        has_fewer_heads = np.broadcast(heads, relations).size <= np.broadcast(tails, relations).size
        if is_new_head.any() or (has_fewer_heads and not is_new_tail.any()):
            return self._walked(heads, relations, tails, True)
        return self._walked(tails, relations, heads, False)

    def _walked(self, origins: Array, relations: Array, ends: Array, is_forwards: bool) -> Array:
        """Walk once from each distinct pair of an origin and a relation. The three arrays broadcast."""
        n_nodes, n_fitted = self.graph.n_nodes, self._n_fitted
        codes = np.where((origins < 0) | (relations < 0), _NOBODY, relations.astype(np.int64) * n_nodes + origins)
        queries, query_of_cell = np.unique(codes, return_inverse=True)
        query_of_cell = query_of_cell.reshape(codes.shape)
        shape = np.broadcast_shapes(codes.shape, ends.shape)
        if len(queries) * n_fitted <= 4 * math.prod(shape):
            rows = np.zeros((len(queries), n_fitted + 1))  # the last column is for the ends that no walk reaches
            for span, tree, weights in self._by_relation(queries, is_forwards):
                rows[span, :-1] = walks.follow(
                    self.graph, tree, Queries(queries[span] % n_nodes), weights, n_fitted
                ).scores
            return rows[query_of_cell, np.minimum(ends, n_fitted)]

        query_of_cell, ends = (np.broadcast_to(array, shape).ravel() for array in (query_of_cell, ends))
        cells = np.flatnonzero((ends >= 0) & (ends < n_fitted))
        cells = cells[np.argsort(query_of_cell[cells], kind="stable")]
        starts = np.searchsorted(query_of_cell[cells], np.arange(len(queries) + 1, dtype=np.int64))
        scores = np.zeros(len(ends))
        for span, tree, weights in self._by_relation(queries, is_forwards):
            its_starts = starts[span.start : span.stop + 1]
            its_cells = cells[its_starts[0] : its_starts[-1]]
            candidates = its_starts - its_starts[0], ends[its_cells]
            followed = walks.follow(self.graph, tree, Queries(queries[span] % n_nodes), weights, 0, candidates, False)
            scores[its_cells] = followed.values[:, 0]
        return scores.reshape(shape)

    def _by_relation(self, queries: Array, is_forwards: bool) -> list[tuple[slice, Array, Array]]:
        """Cut sorted queries into runs of one relation, each with the tree and the weights of its bodies."""
        runs = []
        for relation, first, count in zip(
            *np.unique(queries // self.graph.n_nodes, True, return_counts=True), strict=True
        ):
            key = int(relation), is_forwards
            if key not in self.trees:
                is_its = self.rules[:, 0] == relation
                bodies = self.rules[is_its, 1:]
                tree = walks.as_tree(bodies if is_forwards else walks.reversed_bodies(bodies, self.graph.inverses))
                self.trees[key] = tree, self.weights[is_its]
            if len(self.trees[key][1]):
                runs.append((slice(first, first + count), *self.trees[key]))
        return runs

    def averaged(self, axes: Sequence[int]) -> "Rules":
        """An average newcomer has no fact, and an average relation no rule."""
        nodes = (np.array([_NOBODY]) if axis in axes else of_axis for axis, of_axis in enumerate(self.nodes))
        return replace(self, nodes=tuple(nodes))

    def fold_in(self, placement: Placement, n_threads: int) -> "Rules":
        """Give each new entity a node, with edges along the facts that it has brought."""
        graph, nodes = self.graph, list(self.nodes)
        for axis, new_axis in placement.axes.items():
            n_new = len(new_axis.rows.entities)
            if axis == _fact_axes(self.schema)[1]:
                of_new = new_axis.rows.entities.places_in(self.schema.layout().entities[axis])
            else:
                of_new = graph.n_nodes + np.arange(n_new, dtype=np.int64)
                graph = graph.with_nodes(n_new, self._edges_of(new_axis))
            nodes[axis] = new_axis.join(of_new, nodes[axis])
        return replace(self, graph=graph, nodes=tuple(nodes))

    def _edges_of(self, new_axis: NewAxis) -> Array:
        axes, edges = _fact_axes(self.schema), [np.empty((3, 0), np.int64)]
        for axis, part in new_axis.rows.parts_of(self.schema.target).items():
            heads, relations, tails = part.local.links()[0][axes]
            is_head = axis == axes[0]
            edges.append(
                np.array([heads, relations, tails] if is_head else [tails, self.graph.inverses[relations], heads])
            )
        return np.hstack(edges)

    def to_record(self) -> dict[str, Any]:
        """Take it apart."""
        are_known = links.are_listed(self.facts, self.schema.links, self.schema.layout().shape)
        return {"facts": None if are_known else self.facts, "rules": self.rules, "weights": self.weights}

    @classmethod
    def from_record(cls, record: dict[str, Any], schema: Schema) -> "Rules":
        """Put it together."""
        facts, rules, weights = record["facts"], record["rules"], record["weights"]
        if facts is None:
            assert schema.links is not None
            facts = links.listed_links(schema.links, schema.layout().shape)
        require(
            len(schema.target_modes) == 3 and facts.ndim == 2 and links.fit_in(facts, schema.layout().shape),
            "the facts",
        )
        require(rules.dtype == np.int64 and rules.shape == (len(weights), 1 + LONGEST), "the rules")
        require(weights.dtype == np.float64 and weights.ndim == 1 and np.isfinite(weights).all(), "the rules")
        signal = cls.of(schema, facts, rules, weights)
        require(((rules >= -1) & (rules < len(signal.graph.inverses))).all() and (rules[:, :2] >= 0).all(), "the rules")
        return signal
