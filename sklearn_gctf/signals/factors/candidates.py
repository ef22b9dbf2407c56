"""The factor models that are tried. `docs/accuracy.md` says which data helped choose them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from sklearn_gctf.data.boxes.zero_sample import sample_size
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import NORMAL, QUICK, THOROUGH, Effort
from sklearn_gctf.signals.paths.lists import EaseRecipe
from sklearn_gctf.solvers.alternating import HUGE

POISSON = "poisson"
"""The model of Ermis, Acar and Cemgil: non-negative factors, shared with every side table of counts."""

SOFTMAX = "softmax"
"""Its `alone_ridge` is the plain weight of the cubic penalty."""


@dataclass(frozen=True)
class Candidate:
    """The settings of one factor model.

    The ridges of rows are multiples of that which would leave no component of pure noise.
    """

    loss: str  # "logistic", "squared", `SOFTMAX` or `POISSON`
    width: int  # the rank, and a column for each bias
    alone_ridge: float = 1  # of a row that no side data builds
    free_ridge: float = 1  # of the free part of a row that side data builds
    built_ridge: float = 1  # of the built part
    bias_ridge: float = 2  # plain, not a multiple
    link_weight: float = 1
    sweeps: int = 60
    doubtful_strength: float = 0  # the strength given to side data that looks like chance
    has_rows: bool = True  # without them, it has biases alone
    has_biases: bool = True
    has_known_factors: bool = True  # the sources and the terms
    has_automatic_ridges: bool = False  # those of the factorizer's `ridge="auto"`, in place of all the above
    is_coupled: bool = False  # side tables that need an equation of their own get it
    is_for_clusters: bool = False  # it starts at random, and has no known factor as large as the target

    def is_solved_in_turn(self, problem: Problem) -> bool:
        """Tell whether its loss is quadratic in each mode's rows."""
        return self.loss == "squared" and not self.is_coupled and not problem.schema.layout().is_graph


class _Row(NamedTuple):
    """A candidate, before it is adjusted to the data."""

    least_effort: int  # where sweeps are cheap
    least_effort_if_dear: int
    candidate: Candidate
    weighs_links_by_sparsity: bool = False
    suits_bare_graphs: bool = False  # which have no side data

    def is_worth(self, effort: Effort, is_dear: bool) -> bool:
        return effort.level >= (self.least_effort_if_dear if is_dear else self.least_effort)


# fmt: off
_FOR_LINKS = (
    #    cheap     dear                loss        width alone free built
    _Row(NORMAL,   THOROUGH, Candidate("logistic", 32,   0.15, 2,   0.1,  link_weight=3, sweeps=30)),
    _Row(QUICK,    NORMAL,   Candidate("logistic", 32,   0.3,  0.5, 0.7,  link_weight=3, sweeps=24)),
    _Row(NORMAL,   NORMAL,   Candidate("logistic", 64,   2,    1,   1.5,  link_weight=5, sweeps=20),
         suits_bare_graphs=True),
    _Row(NORMAL,   THOROUGH, Candidate("squared",  32,   0.15, 1,   0.15, link_weight=8, sweeps=20)),
    _Row(THOROUGH, THOROUGH, Candidate("squared",  32,   0.3,  1,   0.2,  sweeps=20)),
    _Row(QUICK,    QUICK,    Candidate("squared",  32,   1,    1,   1,    doubtful_strength=0.7, sweeps=15),
         weighs_links_by_sparsity=True),
    _Row(THOROUGH, QUICK,    Candidate("squared",  128,  1.15, sweeps=15, has_biases=False, has_known_factors=False),
         weighs_links_by_sparsity=True, suits_bare_graphs=True),
    _Row(NORMAL,   THOROUGH, Candidate(POISSON,    16,   has_automatic_ridges=True, sweeps=30, has_biases=False,
                                       has_known_factors=False)),
    _Row(THOROUGH, THOROUGH, Candidate("logistic", 32,   0.5,  1,   0.4,  sweeps=30)),
    _Row(THOROUGH, THOROUGH, Candidate("logistic", 64,   1,    3,   3,    sweeps=30)),
)
_FOR_VALUES = (
    _Row(QUICK,    QUICK,    Candidate("squared",  1,    bias_ridge=6, sweeps=15, has_rows=False,
                                       has_known_factors=False)),
    _Row(QUICK,    QUICK,    Candidate("squared",  32,   1.3,  1.8, 2,    bias_ridge=6, sweeps=24,
                                       doubtful_strength=0.4)),
    _Row(THOROUGH, THOROUGH, Candidate("squared",  16,   2,    2.3, 3,    bias_ridge=6, sweeps=24)),
    _Row(NORMAL,   NORMAL,   Candidate("squared",  16,   0.5,  1,   0.25, sweeps=50)),
    _Row(QUICK,    QUICK,    Candidate("squared",  16,   has_automatic_ridges=True, sweeps=50)),
    _Row(THOROUGH, THOROUGH, Candidate("squared",  64,   has_automatic_ridges=True, sweeps=40)),
)
# fmt: on


MANY_LINKS, _MANY_CELLS = 30_000, 100_000  # with either, sweeps are dear
_MOST_WORK = 2.5e8  # products in a sweep of the logistic loss, which unlike the squared one has to visit zeros
_NARROWEST, _NARROWEST_OF_GRAPHS = 32, 4
# The ridges of the softmax loss: where only one is tried, on few facts, and on so many that each fit is dear.
_ONE_RIDGE, _RIDGES, _DEAR_RIDGES = (0.04,), (0.008, 0.025, 0.11), (0.02, 0.11)
_MANY_FACTS = 50_000


def candidates_for(problem: Problem, effort: Effort) -> list[Candidate]:
    """Return the candidates that suit a problem's kind and size, adjusted to it."""
    summary = problem.target.box.summary
    rows = _rows_for(problem, effort)
    if problem.roles.coupled:
        plainest = min((row for row in rows if row.candidate.has_known_factors), key=lambda row: row.least_effort)
        rows.append(plainest._replace(candidate=replace(plainest.candidate, is_coupled=True)))

    zeros_a_link = summary.n_zeros / max(summary.n_links, 1)
    weight_by_sparsity = max(round(zeros_a_link**0.7 / 4), 1)
    # With fewer sweeps, rows keep the noise of their start. The complex factors of a directed graph settle late.
    share_of_sweeps = max(effort.sweeps, 1) * (2 if problem.schema.is_directed else 1)
    # Side data that looks like chance is tried only if another model does without it.
    n_readers, candidates = sum(row.candidate.has_known_factors for row in rows), []
    for *_, candidate, weighs_links_by_sparsity, _ in rows:
        adjusted = replace(
            candidate,
            width=affordable_width(candidate, problem),
            link_weight=weight_by_sparsity if weighs_links_by_sparsity else candidate.link_weight,
            sweeps=round(candidate.sweeps * share_of_sweeps),
            doubtful_strength=candidate.doubtful_strength if n_readers > 1 else 0,
            is_for_clusters=problem.target.is_distributed,
        )
        candidates.append(adjusted)
    return candidates + _softmax_candidates(problem, effort)


def _rows_for(problem: Problem, effort: Effort) -> list[_Row]:
    """Return the rows of the table that are worth their time."""
    n_cells = _cells_a_sweep(problem)
    is_dear = problem.target.box.summary.n_links > MANY_LINKS or n_cells > _MANY_CELLS
    if not problem.task.has_links:
        return [row for row in _FOR_VALUES if row.is_worth(effort, is_dear)]
    rows = [row for row in _FOR_LINKS if problem.roles.counts or row.candidate.loss != POISSON]
    rows = [row for row in rows if row.candidate.loss != "logistic" or n_cells * row.candidate.width < _MOST_WORK]
    if effort.level == THOROUGH:
        return rows

    # Softmax models and rules do better on facts, and paths on a bare graph, whose many folds cost time.
    is_bare = not (problem.described_modes or problem.roles.coupled)
    if problem.schema.layout().is_graph and problem.task.is_ranking and is_bare:
        if _suits_softmax(problem) and is_dear:
            return []
        if problem.target.ndim == 2:
            return [row for row in rows if row.suits_bare_graphs and row.is_worth(effort, is_dear=True)]
    rows = [row for row in rows if row.is_worth(effort, is_dear)]
    # EASE does all that a wide model of the links alone would.
    if problem.target.events is None and _has_ease(problem, effort):
        rows = [row for row in rows if row.candidate.has_known_factors or row.candidate.loss == POISSON]
    # Where each visits many zeros, one logistic model is tried: in a graph the widest, and otherwise the narrowest.
    logistic = [row for row in rows if row.candidate.loss == "logistic" and is_dear]
    spared = logistic[:-1] if problem.schema.layout().is_graph else logistic[1:]
    return [row for row in rows if row not in spared]


def _has_ease(problem: Problem, effort: Effort) -> bool:
    return not problem.target.is_distributed and bool(EaseRecipe.candidates(problem, effort))


def _suits_softmax(problem: Problem) -> bool:
    """Tell whether the target is facts, or lists that run along its last axis."""
    layout = problem.schema.layout()
    if not problem.task.is_ranking or problem.target.ndim < 2 or problem.target.is_distributed:
        return False
    return problem.target.ndim > 2 if layout.is_graph else layout.longest_later_axis == problem.target.ndim - 1


def _softmax_candidates(problem: Problem, effort: Effort) -> list[Candidate]:
    """List the softmax models, which have yet to be sized. Facts differ widely in the ridge that they want."""
    if not _suits_softmax(problem):
        return []
    are_facts = problem.schema.layout().is_graph
    n_links = problem.target.box.summary.n_links
    # Beside EASE, or the paths from the latest links, it adds little, and would take most of the time.
    least_effort = NORMAL if problem.target.events is None and not _has_ease(problem, effort) else THOROUGH
    if not are_facts and (effort.level < least_effort or n_links <= MANY_LINKS):
        return []
    ridges: tuple[float, ...] = _ONE_RIDGE
    if are_facts and effort.level > QUICK:
        ridges = _DEAR_RIDGES if n_links > _MANY_FACTS else _RIDGES
    return [
        Candidate(SOFTMAX, _NARROWEST, ridge, has_biases=not are_facts, has_known_factors=False) for ridge in ridges
    ]


def _cells_a_sweep(problem: Problem) -> float:
    """Estimate the cost of a logistic sweep, in listed cells: a dense one costs a fifth, and a complex one four."""
    summary = problem.target.box.summary
    n_cells = sample_size(summary) or summary.n_observed / 5
    return 4 * n_cells if problem.schema.is_directed else n_cells


def affordable_width(candidate: Candidate, problem: Problem) -> int:
    """Return a width that keeps a candidate's rows within memory. A quasi-Newton fit holds some thirty copies."""
    n_entries = 4 * HUGE if candidate.loss == SOFTMAX or candidate.is_solved_in_turn(problem) else HUGE
    n_rows, narrowest = sum(problem.target.shape), _NARROWEST
    if problem.schema.layout().is_graph:  # whose two ends share their rows. If it is huge, paths do most of the work.
        narrowest = max(min(2 * n_entries // n_rows, _NARROWEST), _NARROWEST_OF_GRAPHS)
    widest = max(n_entries // n_rows, narrowest)
    return min(candidate.width, widest)
