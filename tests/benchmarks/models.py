"""What other equations cost beside CP, and "vb" beside the paper's rule."""

from tests.benchmarks.harness import alternating, print_table, sweep_time
from tests.benchmarks.workloads import CP, HOOD_SCHEIN, TUCKER, UBER_CP, WORKS, Work, masked_cube, uber


def _cube(model):
    cube = masked_cube()
    return Work(model, cube.datasets, 8, 0, cube.masks)


# Each with the multiply-adds of Xhat at one cell, contracted in the best order and sharing nothing with other cells.
CASES = {
    "Uber, CP, rank 16": (lambda: Work(UBER_CP, {"X": uber()}, 16, 1), 4 * 16),
    "Uber, Hood and Schein's model": (lambda: Work(HOOD_SCHEIN, {"X": uber()}, {"r": 10, "k": 6}, 1), 6 * 10 + 3 * 10),
    "200^3, 90% missing, CP, rank 8": (lambda: _cube(CP), 2 * 8),
    "200^3, 90% missing, Tucker 8^3": (lambda: _cube(TUCKER), 8**3 + 8**2 + 8),
}


def measure(name):
    return sweep_time(CASES[name][0]().fit, 1, 150)[0]


def rows():
    names = list(CASES)
    for pair in (names[:2], names[2:]):
        sweeps = [times["sweep"] for times in alternating(*((measure, name) for name in pair))]
        for name, sweep in zip(pair, sweeps, strict=True):
            ratio = (sweep / CASES[name][1]) / (sweeps[0] / CASES[pair[0]][1])
            yield name, f"{sweep * 1e3:.2f}", CASES[name][1], f"{ratio:.2f}"


def sweep(name, solver):
    work = WORKS[name]()
    options = {"solver": solver, "prior": 0.3} if solver == "vb" else {}
    return sweep_time(lambda n: work.fit(n, **options), 1, 40 if "dense" in name else 400)[0]


def cost_of_vb():
    def row(name):
        vb, mu = (times["sweep"] * 1e3 for times in alternating((sweep, name, "vb"), (sweep, name, "mu")))
        return name, f"{vb:.3g} / {mu:.3g}", f"{vb / mu:.2f}"

    rows = (row(name) for name in WORKS if "KL" in name)
    print_table('A sweep of "vb" / the paper\'s rule. Target: at most 2.', ["work", "ms", "ratio"], rows)


def main():
    header = ["model", "ms a sweep", "multiply-adds a cell", "cost of one, CP's being 1"]
    print_table("Any model. Target: at most 2.", header, rows())
    cost_of_vb()
