"""The ranks of test links, and ranking metrics as scorers for searches."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array
from sklearn_gctf.errors import InputError, InputTypeError, InputWarning
from sklearn_gctf.evaluation import list_metrics
from sklearn_gctf.evaluation.cells import Cells
from sklearn_gctf.evaluation.scorers import NO_LINK, final_factorizer, undefined
from sklearn_gctf.jit.threads import thread_count
from sklearn_gctf.results.ranking.candidates import Candidates, check_k
from sklearn_gctf.results.ranking.ranks import Standings, standings


def rank_links(
    estimator: Any, test_frame: Any, *, along: str | int, known: Any = (), where: Any = None, over: Any = None
) -> Array:
    """Rank each test link among all the entities of one axis, its other entities held fixed.

    Links that the fit saw, and those in `known`, do not compete. The other test links do, unless the test
    set is in `known` too, as the filtered protocol of knowledge graphs has it. After a fit with
    ``repeats=True``, the links that it saw compete too.

    Parameters
    ----------
    estimator : fitted estimator
        One of this package, or a search or pipeline that ends in one.
    test_frame : frame, Table, array of shape (n, ndim) or Cells
        The links, by label or by position. Of `Cells`, the samples that are links.
    along : str or int
        The axis of the target whose entities compete.
    known : frame, Table or list of them, default=()
        More links to filter out. Labels that the fit never saw are ignored here.
    where : dict, optional
        For some axes, the labels to keep, as for `top_links`. On `along`, only these compete. Every test link must
        lie among them.
    over : dict, str or list, optional
        Axes to sum out, as for `top_links`. The frames need no column for them.

    Returns
    -------
    ndarray of shape (n,)
        The rank of each link, 1 being the best. Ties get the mean of their ranks.
    """
    _, above, tied = _standings(estimator, test_frame, along, known, where, over)
    return 1 + above + tied / 2


def _standings(
    estimator: Any, test: Any, along: str | int, known: Any, where: Any, over: Any, as_lists: bool = False
) -> Standings:
    estimator, test = final_factorizer(estimator, test)
    state = estimator.state_
    candidates, exclude_known = Candidates(state.view(), where, over), not state.schema.repeats
    return standings(candidates, test, along, known, exclude_known, thread_count(estimator.n_threads), as_lists)


def summarise(metric: str, k: int, links: Standings) -> float:
    """Compute a metric. A tied link gains the mean over its places, which is what a random order would give."""
    last_ranks = links.above + links.tied + 1
    up_to = list_metrics.gains_up_to(metric, k, last_ranks.max())
    gains = (up_to[last_ranks] - up_to[links.above]) / (links.tied + 1)
    if metric == "mrr":
        return float(gains.mean())
    by_query = np.bincount(links.query, gains) / list_metrics.divisors(metric, k, np.bincount(links.query))
    return float(by_query.mean())


@dataclass(frozen=True, eq=False)
class _RankingScorer:
    metric: str
    k: int
    along: str | int | None
    over: Any

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        if not isinstance(X, Cells):
            raise InputTypeError(
                'Ranking scorers take Cells(datasets, holdout="unlisted").', "For a frame, use rank_links."
            )
        if X.holdout != "unlisted" and X._has_unlisted_zeros:
            raise InputError(
                f'A held-out link of "{X.target}" would be missing while its rivals are zeros, which gives it away.',
                in_python='For ranking, pass holdout="unlisted" to `Cells`.',
                dataset=X.target,
                option="holdout",
                value="unlisted",
            )
        if self.along is None and X.whole_target.ndim != 2:
            raise InputError(
                f'"{X.target}" has {X.whole_target.ndim} axes.',
                in_python="Name the one to rank with `along`.",
                dataset=X.target,
                option="along",
            )
        if not X.y.any():
            return undefined(NO_LINK.format(len(X)))
        along = 1 if self.along is None else self.along
        links = _standings(estimator, X, along, (), None, self.over, as_lists=True)
        if X._has_whole_slices(final_factorizer(estimator)[0].state_.schema.layout().axis(along)):
            warnings.warn(
                InputWarning(
                    f"The entities of axis {along!r} were held out whole, and are ranked against fitted ones, none of "
                    "which can be a hit. The score then rewards raising all new entities alike.",
                    in_python="Rank along another axis, score by AUC, or rank the new ones among themselves with "
                    "rank_links(where=...).",
                    option="where",
                ),
                stacklevel=2,
            )
        return summarise(self.metric, self.k, links)

    def __repr__(self) -> str:
        return f"make_ranking_scorer({self.metric!r}, k={self.k}, along={self.along!r})"


def make_ranking_scorer(
    metric: str, k: int = 10, *, along: str | int | None = None, over: Any = None
) -> Callable[..., float]:
    """Make a scorer that ranks held-out links as `rank_links` does.

    Parameters
    ----------
    metric : {"recall", "ndcg", "mrr"}
        Recall@k and NDCG@k are means over the queries (users, say) that have a held-out link. "mrr" is the
        mean reciprocal rank over the links.
    k : int, default=10
        The length of the list. "mrr" ignores it.
    along : str or int, optional
        The axis whose entities are ranked. For a matrix, its columns by default.
    over : dict, str or list, optional
        Axes to sum out, as for `top_links`.

    Returns
    -------
    callable
        ``scorer(estimator, cells)``. Where unlisted cells are zeros, `Cells` needs ``holdout="unlisted"``.
    """
    if metric not in list_metrics.GAINS:
        raise InputError(f"`metric` is {metric!r}.", choices(metric, list_metrics.GAINS), option="metric")
    check_k(k)
    return _RankingScorer(metric, k, along, over)
