"""A sweep of the paper's rule beside each peer's, from the same start."""

import math
from typing import NamedTuple

from tests.benchmarks import peers
from tests.benchmarks.harness import alternating, print_table, sweep_time, timed, verdict
from tests.benchmarks.workloads import WORKS


class Race(NamedTuple):
    peer: str
    title: str
    target: float
    n_sweeps: int  # of the whole fit, on both sides
    n_ours: int  # enough of our sweeps to time one
    same_iterates: bool = True


RACES = dict(
    zip(
        WORKS,
        [
            Race("cp_apr", "pyttb `cp_apr`", 40, 8, 200),
            Race("nmf", "scikit-learn `NMF`", 15, 30, 500),
            Race("nmf", "scikit-learn `NMF`", 1.5, 200, 500),
            Race("parafac", "TensorLy, masked", 100, 4, 200, same_iterates=False),
            Race("parafac", "TensorLy", 2.5, 30, 100),
            Race("tucker", "TensorLy", 5, 20, 100),
            Race("nmf", "scikit-learn `NMF`", 3, 20, 50),
            Race("dense_reference", "dense reference", 10, 200, 2000),
            Race("dense_reference", "dense reference", 10, 200, 2000),
        ],
        strict=True,
    )
)


def ours(name):
    work, race = WORKS[name](), RACES[name]
    times, _ = sweep_time(work.fit, 1, race.n_ours)
    times["fit"], fitted = timed(work.fit, race.n_sweeps)
    return {**times, "loss": work.loss(fitted.factors_)}


def theirs(name):
    work, race = WORKS[name](), RACES[name]
    times, factors = sweep_time(lambda n: getattr(peers, race.peer)(work, n), 1, race.n_sweeps)
    return {**times, "loss": peers.loss(work, factors)}


def rows():
    for name, race in RACES.items():
        we, they = alternating((ours, name), (theirs, name))
        if race.same_iterates and not math.isclose(we["loss"], they["loss"], rel_tol=1e-6):
            raise AssertionError(f"{name}: the losses differ, {we['loss']} against {they['loss']}")
        ratio = they["sweep"] / we["sweep"]
        yield (
            name,
            race.title,
            f"{we['sweep'] * 1e3:.3g} / {they['sweep'] * 1e3:.4g}",
            f"**{ratio:.1f}** ({race.target}: {verdict(ratio >= race.target)})",
            f"{we['fit']:.2f} / {they['fit']:.2f} ({race.n_sweeps})",
            f"{we['peak']:.0f} / {they['peak']:.0f}",
            f"{we['loss']:.7g} / {they['loss']:.7g}",
        )


def main():
    header = ["work", "peer", "ms a sweep", "times faster (target)", "s a fit (sweeps)", "peak MB", "loss"]
    print_table("Ours / the peer's.", header, rows())
