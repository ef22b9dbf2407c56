"""The models that are tried. `docs/accuracy.md` says which data helped choose them."""

import math
from typing import NamedTuple

from sklearn_gctf.data.boxes.zero_sample import sample_size
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.selection.inputs import Inputs
from sklearn_gctf.selection.roles import Roles
from sklearn_gctf.solvers.alternating import HUGE


class Candidate(NamedTuple):
    """One model. Ridges are multiples of that which would leave no component of pure noise; None is "auto"."""

    loss: str
    width: int  # the rank, and a column for each bias; with 0, there are biases alone
    alone: float | None = 1  # the ridge of a row that no side data builds
    free: float = 1  # of the free part of a row that it does
    built: float = 1  # of the built part; if infinite, there is no source and no term
    bias: float = 2  # plain, not a multiple; if infinite, there are no biases
    link_weight: float = 1
    sweeps: int = 60
    effort: str = "quick"  # the least at which it is tried
    benefit: float = 0  # of the doubt: the strength of side data that looks like chance
    is_coupled: bool = False


NONE, BY_SPARSITY = math.inf, 0
POISSON = "poisson"
"""The model of Ermis, Acar and Cemgil: non-negative factors, shared with every side table of counts."""

# fmt: off
FOR_LINKS = (
    #         loss        width alone free  built bias  link weight  sweeps  effort
    Candidate("logistic", 32,   0.15, 2,    0.1,  2,    3,           60,     "normal"),
    Candidate("logistic", 32,   0.3,  0.5,  0.7,  2,    1,           60,     benefit=0.7),
    Candidate("logistic", 64,   2,    1,    1.5,  2,    5,           60),
    Candidate("squared",  32,   0.15, 1,    0.15, 2,    8,           40,     "normal"),
    Candidate("squared",  32,   0.3,  1,    0.2,  2,    1,           40),
    Candidate("squared",  32,   1,    1,    1,    2,    BY_SPARSITY, 30),
    Candidate("squared",  128,  1.15, 1,    NONE, NONE, BY_SPARSITY, 40),
    Candidate(POISSON,    16,   None, 1,    NONE, NONE, 1,           60,     "normal"),
    Candidate("logistic", 32,   0.5,  1,    0.4,  2,    1,           60,     "thorough"),
    Candidate("logistic", 64,   1,    3,    3,    2,    1,           60,     "thorough"),
)
FOR_VALUES = (
    Candidate("squared",  16,   2,    2.3,  3,    6,    1,           60),
    Candidate("squared",  32,   1.3,  1.8,  2,    6,    1,           60,     "normal", benefit=0.4),
    Candidate("squared",  16,   0.5,  1,    0.25, 2,    1,           60,     "normal"),
    Candidate("squared",  16,   None, 1,    1,    2,    1,           100),
    Candidate("squared",  64,   None, 1,    1,    2,    1,           100,    "thorough"),
)
# fmt: on


class Effort(NamedTuple):
    """How much a fit may spend."""

    folds: float  # times the usual number
    sweeps: float  # times the table's
    most_work: float  # products in a sweep of the logistic loss, which unlike the squared one has to visit zeros
    most_links: float  # that settings are chosen on


EFFORTS = {
    "quick": Effort(0.3, 0.5, 5e6, 2.5e5),
    "normal": Effort(1, 1, 2.5e8, 5e5),
    "thorough": Effort(2, 2, 2.5e8, 2e6),
}

_MANY_LINKS, _WEAK = 30_000, 0.2  # with this many, half of the sweeps do, and ridges this weak seldom win
_NARROWEST = 32


def candidates_for(inputs: Inputs, roles: Roles, effort: str) -> list[Candidate]:
    """Return the simple baseline, and then the rows of the table that suit some data."""
    summary, levels = inputs.target.box.summary, list(EFFORTS)
    table = FOR_LINKS if inputs.task.has_links else FOR_VALUES
    is_large = inputs.task.has_links and summary.n_links > _MANY_LINKS
    visits = (sample_size(summary) or summary.n_observed / 5) * (4 if inputs.is_directed else 1)

    def suits(own: Candidate) -> bool:
        if own.loss == POISSON and (is_large or not roles.counts):
            return False
        least = "thorough" if is_large and (own.alone or 1) < _WEAK else own.effort
        is_affordable = own.loss != "logistic" or visits * own.width < EFFORTS[effort].most_work
        return is_affordable and levels.index(least) <= levels.index(effort)

    rows = list(filter(suits, table))
    if roles.coupled:
        rows.append(next(own for own in rows if own.effort == "quick")._replace(is_coupled=True))
    by_sparsity = max(round((summary.n_zeros / max(summary.n_links, 1)) ** 0.7 / 4), 1)
    sweeps = EFFORTS[effort].sweeps / (2 if is_large and not inputs.is_directed else 1)  # complex factors settle late
    return [
        narrowed(own, inputs)._replace(
            link_weight=own.link_weight or by_sparsity, sweeps=max(round(own.sweeps * sweeps), 15)
        )
        for own in (Candidate(table[0].loss, 0, bias=table[0].bias, sweeps=30), *rows)
    ]


def is_solved_in_turn(candidate: Candidate, target: Dataset) -> bool:
    """Tell whether a candidate's loss is quadratic in each mode's rows."""
    return candidate.loss == "squared" and not candidate.is_coupled and len(set(target.modes)) == target.ndim


def narrowed(candidate: Candidate, inputs: Inputs) -> Candidate:
    """Keep a candidate's rows within memory. A quasi-Newton fit holds some thirty copies of them."""
    n_entries = HUGE * (4 if is_solved_in_turn(candidate, inputs.target) else 1)
    return candidate._replace(width=min(candidate.width, max(n_entries // sum(inputs.target.shape), _NARROWEST)))
