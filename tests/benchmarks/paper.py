"""The experiments of Ermis, Acar and Cemgil on UCLAF, with their rule, beside baselines."""

import itertools
import time

import numpy as np
from sklearn.metrics import RocCurveDisplay

from sklearn_gctf.datasets.uclaf import CREDIT
from tests.benchmarks import uclaf
from tests.benchmarks.harness import ROOT, print_table

N_MASKS = 10
RULE = {"rank": 2, "solver": "mu", "prior": 0, "weights": 1, "init": "random", "max_iter": 100, "tol": 0}
MODELS = {
    f"{'coupled ' * coupled}{title}, {loss}": uclaf.factorizer(coupled, model=title.lower(), p=p, **RULE)
    for title, coupled, (p, loss) in itertools.product(["CP", "Tucker"], [False, True], enumerate(["Euclidean", "KL"]))
}
METHODS = MODELS | uclaf.BASELINES
FIGURE = ROOT / "docs" / "images" / "paper_roc.png"
PANELS = {
    "Single and coupled, 80% hidden": ("80%", ["CP, KL", "coupled CP, KL"]),
    "Euclidean and KL, 90% hidden": ("90%", ["coupled CP, Euclidean", "coupled CP, KL"]),
    "CP and Tucker, 80% hidden": ("80%", ["coupled CP, KL", "coupled Tucker, KL"]),
    "Cold start, 50 users hidden": ("50 users", ["CP, KL", "coupled CP, KL", "coupled Tucker, KL"]),
}
CLAIMS = {
    "coupled beats single": [(name, name.removeprefix("coupled ")) for name in MODELS if "coupled" in name],
    "KL beats Euclidean": [(name, name.replace("KL", "Euclidean")) for name in MODELS if "KL" in name],
    "coupled Tucker beats coupled CP": [(n, n.replace("Tucker", "CP")) for n in MODELS if "coupled Tucker" in n],
}


def claim_rows(results):
    for claim, pairs in CLAIMS.items():
        for which, settings in [("cells", list(uclaf.HIDDEN)[:5]), ("users", list(uclaf.HIDDEN)[5:])]:
            wins = np.array([results[a, h].mean(0) > results[b, h].mean(0) for a, b in pairs for h in settings])
            yield claim, which, *(f"{n} of {len(wins)}" for n in wins.sum(axis=0))


def draw(path=FIGURE):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 8.6), layout="constrained")
    for ax, (title, (hidden, names)) in zip(figure.subplots(2, 2).flat, PANELS.items(), strict=True):
        observed = uclaf.observed_cells(hidden, 0)
        truth = uclaf.data().datasets["links"][~observed]
        for name in [*names, "popularity", "visited"]:
            RocCurveDisplay.from_predictions(
                truth, METHODS[name](uclaf.visible(observed), 0)[~observed], name=name, ax=ax
            )
            if name not in MODELS:
                ax.lines[-1].set(color="0.4", linewidth=1, linestyle=":" if name == "visited" else "--")
        ax.set(title=title, xlabel="false positive rate", ylabel="true positive rate")
        ax.legend(loc="lower right", fontsize="small")
    figure.supxlabel("UCLAF (Zheng, Cao, Zheng, Xie and Yang, AAAI 2010), first mask", fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    start = time.perf_counter()
    results = {
        (name, h): uclaf.over_masks(method, h, N_MASKS) for name, method in METHODS.items() for h in uclaf.HIDDEN
    }
    for n, metric in enumerate(["AUC", "Average precision"]):
        rows = ((name, *(uclaf.cell(results[name, hidden][:, [n]]) for hidden in uclaf.HIDDEN)) for name in METHODS)
        print_table(
            f"{metric} on hidden cells: mean ± deviation over {N_MASKS} masks.", ["hidden", *uclaf.HIDDEN], rows
        )
    print_table("Comparisons won, by the means.", ["claim", "hidden", "AUC", "average precision"], claim_rows(results))
    draw()
    print(f"\n{CREDIT}\nDrew {FIGURE.relative_to(ROOT)}. All this took {time.perf_counter() - start:.0f} s.")
