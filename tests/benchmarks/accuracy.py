"""What the priors, weights and "vb" achieve. Settings are the defaults, or searched on the observed cells."""

import warnings

import numpy as np
import scipy.sparse
from scipy.special import kl_div
from sklearn.metrics import auc, precision_recall_curve
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_gctf import Cells, CoupledTensorFactorizer, SliceKFold, TensorFactorizer, link_average_precision_scorer
from tests.benchmarks import tasks, uclaf, workloads
from tests.benchmarks.harness import print_table
from tests.cases import planted_counts

N_MASKS = 10
EXPOSED = "links[user, location, activity] = visited[user, location] * "
EXPOSED_GRID = {
    "model": [
        EXPOSED + "A[user, r] * B[location, r] * C[activity, r]",
        EXPOSED + "L[location] * A[user, r] * B[location, r] * C[activity, r]",
        EXPOSED + "L[location] * P[location, activity] * C[activity]",
    ],
    "prior": [0.03, 0.1, 0.3],
}


def known_visits(datasets, seed):
    cells = Cells({"links": datasets["links"], "visited": datasets["visits"] > 0})
    folds = SliceKFold(5) if uclaf.hides_users(datasets) else 5
    search = GridSearchCV(
        CoupledTensorFactorizer(random_state=seed), EXPOSED_GRID, scoring=link_average_precision_scorer, cv=folds
    )
    return search.fit(cells).best_estimator_.predict_links()


def with_noise(datasets, seed):
    visits = datasets["visits"]
    noise = np.random.default_rng([seed, 2]).exponential(1000 * visits[visits > 0].mean(), visits.shape)
    return uclaf.factorizer()(datasets | {"noise": noise}, seed)


def on_uclaf():
    methods = {
        "coupled, defaults": uclaf.factorizer(),
        "uncoupled, defaults": uclaf.factorizer(coupled=False),
        "coupled, plus a table of noise": with_noise,
        "coupled, visits times 1000": lambda d, seed: uclaf.factorizer()(d | {"visits": 1000 * d["visits"]}, seed),
        "visits as a known factor, searched": known_visits,
        **uclaf.BASELINES,
    }
    rows = (
        (name, *(uclaf.cell(uclaf.over_masks(method, hidden, N_MASKS), spread=False) for hidden in uclaf.HIDDEN))
        for name, method in methods.items()
    )
    print_table(f"UCLAF: AUC / average precision, mean of {N_MASKS} masks.", ["hidden", *uclaf.HIDDEN], rows)


def kinship_area(estimator, cells):
    """The usual protocol: the area under precision-recall, with each pair's scores normalised over the terms."""
    scores = estimator.predict_links()
    scores /= np.linalg.norm(scores, axis=2, keepdims=True)
    precision, recall, _ = precision_recall_curve(cells.y, scores[tuple(cells.indices.T)])
    return auc(recall, precision)


def on_kinships():
    def row(title, model, grid):
        cells, areas = Cells(tasks.kinships()), []
        estimator = TensorFactorizer(model=model, p=0, prior=0, tol=1e-4, random_state=0)
        for train, test in KFold(10).split(cells):
            search = GridSearchCV(estimator, grid, scoring=kinship_area, cv=[next(KFold(10).split(train))])
            areas.append(kinship_area(search.fit(cells[train]).best_estimator_, cells[test]))
        return title, f"{np.mean(areas):.3f} ±{np.std(areas, ddof=1):.3f}", search.best_params_

    repeated = "X[a, b, k] = A[a, p] * R[k, p, q] * A[b, q]"
    models = [
        ("repeated factor", repeated, {"rank": [64, 100], "ridge": [2, 4]}),
        ("the same without a ridge", repeated, {"rank": [40, 64], "prior": ["auto"]}),
        ("CP", "cp", {"rank": [256, 512], "ridge": [0.3, 1]}),
    ]
    header = ["model", "area", "chosen in the last fold"]
    print_table("Kinships, 10 folds: area under precision-recall.", header, (row(*model) for model in models))


def on_uber():
    counts, results = workloads.uber(), {}
    models = {"Hood and Schein's": (workloads.HOOD_SCHEIN, {"r": 10, "k": 6}), "CP, rank 49": (workloads.UBER_CP, 49)}
    for seed in range(5):
        hidden = np.random.default_rng(seed).random(counts.shape, np.float32) < 0.1
        cells, seen = np.argwhere(hidden), ~hidden[counts.coords]
        truth = counts.astype(np.float32).toarray()[hidden]
        values = np.append(counts.data[seen], np.full(len(cells), np.nan))
        given = scipy.sparse.coo_array(
            (values, tuple(np.hstack([np.array(counts.coords)[:, seen], cells.T]))), counts.shape
        )
        for name, (model, rank) in models.items():
            fitted = TensorFactorizer(rank, model=model, random_state=seed).fit(given)
            size = sum(factor.size for factor in fitted.factors_.values())
            results.setdefault((name, f"{size:,}"), []).append(kl_div(truth, fitted.predict_links(cells=cells)).mean())
    rows = ((*model, f"{np.mean(losses):.5f} ±{np.std(losses, ddof=1):.5f}") for model, losses in results.items())
    print_table("Uber, 10% of all cells held out, 5 masks.", ["model", "parameters", "KL a held-out cell"], rows)


def on_planted():
    def row(solver, rank):
        live, losses = [], []
        for seed in range(5):
            x, hidden = planted_counts(seed)
            fitted = TensorFactorizer(rank, solver=solver, random_state=seed).fit(x, masks=~hidden)
            live.append(int((fitted.component_shares()["share"] > 0.01).sum()))
            losses.append(kl_div(x, fitted.predict_links())[hidden].mean())
        return f'`"{solver}"`', rank, ", ".join(map(str, live)), f"{np.mean(losses):.4f}"

    header = ["solver", "rank", "components above 1% of the total", "KL a held-out cell"]
    print_table("Planted rank 5, 5 data sets.", header, (row(s, r) for s in ("vb", "auto") for r in (5, 20)))


def main():
    warnings.simplefilter("ignore")
    for table in (on_uclaf, on_kinships, on_uber, on_planted):
        table()
