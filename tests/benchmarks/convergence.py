"""The time that solver="auto" takes to reach another solver's loss, from the same start."""

import numpy as np

from tests.benchmarks import peers
from tests.benchmarks.harness import alternating, print_table, race_row, timed
from tests.benchmarks.workloads import WORKS

UBER, MOVIELENS_KL, MOVIELENS, _, DENSE_CP, _, _, UCLAF_CP, UCLAF_TUCKER = WORKS
RACES = [
    *((name, "mu", 500, 3) for name in (UCLAF_CP, UCLAF_TUCKER, UBER, MOVIELENS_KL, MOVIELENS)),
    (MOVIELENS, "nmf_cd", 100, 1),
    (DENSE_CP, "parafac_hals", 50, 1),
    (UBER, "cp_apr_pdnr", 5, 1),
]
TITLES = {
    "mu": 'our `"mu"`',
    "nmf_cd": "scikit-learn `cd`",
    "parafac_hals": "TensorLy HALS",
    "cp_apr_pdnr": "pyttb `pdnr`",
}


def rival(name, solver, n_sweeps):
    work = WORKS[name]()

    def fit(n):
        return list(work.fit(n).factors_.values()) if solver == "mu" else getattr(peers, solver)(work, n)

    if solver != "cp_apr_pdnr":  # it compiles nothing, and one sweep takes seconds
        fit(1)
    seconds, factors = timed(fit, n_sweeps)
    return {"seconds": seconds, "loss": peers.loss(work, factors)}


def ours(name, loss):
    work = WORKS[name]()
    reached = np.flatnonzero(np.array(work.fit(600, solver="auto").loss_curve_) <= loss)
    if not len(reached):
        return {"seconds": np.inf, "sweeps": np.inf}
    n_sweeps = int(reached[0]) + 1
    return {"seconds": timed(work.fit, n_sweeps, solver="auto")[0], "sweeps": n_sweeps}


def rows():
    for name, solver, n_sweeps, target in RACES:
        theirs = (rival, name, solver, n_sweeps)
        (goal,) = alternating(theirs, rounds=1)
        we, they = alternating((ours, name, goal["loss"]), theirs)
        yield (
            name,
            TITLES[solver],
            f"{goal['loss']:.6g}",
            f"{we['sweeps']} / {n_sweeps}",
            *race_row(we["seconds"], they["seconds"], target),
        )


def main():
    header = ["work", "rival", "its loss", "sweeps", "s, the whole fit", "times faster (target)"]
    print_table('Time to equal loss: solver="auto" / the rival.', header, rows())
