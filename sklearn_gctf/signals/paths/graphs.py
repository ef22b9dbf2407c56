"""Paths within a graph: common neighbours, paths of three and four steps, and long walks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import NORMAL, PATH, Effort, Entry, FitContext, Recipe
from sklearn_gctf.signals.paths import steps, tables
from sklearn_gctf.signals.paths.ends import End, Links
from sklearn_gctf.signals.paths.signal import Path
from sklearn_gctf.signals.paths.steps import Matrix, Step
from sklearn_gctf.signals.paths.tables import EITHER, IN, OUT

# A route has a letter for each step: along a link, against one, either way, or either way with the choice to stay.
_AXES = {">": OUT, "<": IN, "-": EITHER, "~": EITHER}
_BACK = {">": "<", "<": ">", "-": "-"}
_DIRECTED = {
    ">>": "links of links",
    "<<": "links of links, backwards",
    "><": "nodes that both link to",
    "<>": "nodes that link to both",
    "><>": "links of nodes that link alike",
}
_MOST_DEGREES = None, 4096, 1024, 256, 64, 16  # of a node that a path may pass through
_WORK_A_ROW, _WORK_IN_ALL = 5e4, 2e9  # a path may take the first, or as much as keeps all the rows within the second


@dataclass(frozen=True)
class GraphRecipe(Recipe):
    """A route, and how it discounts nodes by their degrees."""

    kind = PATH
    is_local = True

    route: str
    middle_power: float = 0
    end_power: float = 0
    most_degree: int | None = None

    @classmethod
    def candidates(cls, problem: Problem, effort: Effort) -> list["GraphRecipe"]:
        """List the paths that a graph can afford, each past as few of its hubs as will do."""
        if not is_plain_graph(problem):
            return []
        recipes = [cls("--", 1), cls("--", 0, 0.5), cls("---", 0.5), cls("-" + 6 * "~" + "-", 1, 0.5)]
        if effort.level >= NORMAL:
            recipes += [cls("--"), cls("--", 1, 0.5), cls("---", 1, 0.5), cls("----", 1, 0.5)]
            recipes.append(cls("-" + 22 * "~" + "-", 1, 0.5))
        if problem.schema.is_directed:
            recipes += [cls(route, 0.5, 0.25) for route in _DIRECTED]
        step_from = cache(partial(tables.build_step, problem, problem.schema.target))
        most_work = max(_WORK_A_ROW, _WORK_IN_ALL / problem.target.shape[0])
        return [pruned for recipe in recipes if (pruned := recipe._pruned(step_from, most_work)) is not None]

    def _pruned(self, step_from: Callable[[tuple[int, ...]], Matrix], most_work: float) -> "GraphRecipe | None":
        # Without its hubs a long walk would be another one, and no cheaper until little of the graph was left.
        for most_degree in _MOST_DEGREES if len(self.route) <= 3 else [None]:
            recipe = replace(self, most_degree=most_degree)
            first, *others = recipe._steps(step_from)
            assert isinstance(first, Matrix)
            if steps.work_a_row(first, others, most_work) <= most_work:
                return recipe
        return None

    @property
    def entry(self) -> Entry:
        """A longer path may count against a link, beside the shorter ones that it contains."""
        return Entry.CURVE

    def _steps(self, step_from: Callable[[tuple[int, ...]], Matrix]) -> list[Step]:
        """Return every step, with the discounts of the nodes between them."""
        either = step_from(EITHER)
        discounts = steps.inverse_powers(either.degrees + ("~" in self.route), self.middle_power)
        if self.most_degree is not None:
            discounts[either.lengths > self.most_degree] = 0
        by_letter = {letter: step_from(_AXES[letter]) for letter in set(self.route)}
        if "~" in by_letter:
            by_letter["~"] = either.with_stays
        with_discounts = [step for letter in self.route for step in (discounts, by_letter[letter])]
        return with_discounts[1:]

    def fit(self, problem: Problem, context: FitContext) -> "GraphPath":
        """Take the steps from the training links."""
        target = problem.schema.target
        step_from = partial(tables.step_along, problem, target)
        ends = [
            End(step_from(axes), Links(target, axes), self.end_power)
            for axes in (_AXES[self.route[0]], _AXES[_BACK[self.route[-1]]])
        ]
        return GraphPath(problem.schema, self._words, (), tuple(ends), tuple(self._steps(step_from)[1:-1]))

    @property
    def _words(self) -> str:
        n_steps = len(self.route)
        if self.route in _DIRECTED:
            words = _DIRECTED[self.route]
        elif "~" in self.route:
            words = f"walks of up to {n_steps} steps"
        else:
            words = "common neighbours" if n_steps == 2 else f"paths of {n_steps} steps"
            powers = {"their degrees": self.middle_power, "those of the ends": self.end_power}
            if not self.middle_power:
                powers = {"the degrees of the ends": self.end_power}
            if discounts := [name for name, power in powers.items() if power]:
                words += f", discounted by {' and '.join(discounts)}"
        return words if self.most_degree is None else f"{words}, without hubs of over {self.most_degree:,} links"


class GraphPath(Path):
    """A path within a graph."""

    name = "graph path"
    recipe_type = GraphRecipe


def is_plain_graph(problem: Problem) -> bool:
    """Tell whether the target is links between the entities of one mode."""
    return problem.task.has_links and problem.target.ndim == 2 and problem.schema.layout().is_graph
