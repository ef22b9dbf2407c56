"""`LinkPredictor` on real data: its probabilities, side data that comes after the fit, and side data of noise."""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, brier_score_loss, log_loss

from sklearn_gctf import Attributes, Cells, CoupledTensorFactorizer, LinkCalibrator, LinkPredictor, Similarity, Table
from tests.benchmarks.accuracy_tasks import TASKS
from tests.benchmarks.harness import print_table
from tests.benchmarks.link_predictor import SEED

N_DRAWS = 5


def fitted(datasets):
    return LinkPredictor(random_state=0).fit(datasets)


def noise(kind, real, mode, labels, random):
    if kind == "attributes":
        return Attributes(pd.DataFrame(random.normal(size=(len(labels), 20)), labels), mode)
    if kind == "graph":
        edges = pd.DataFrame(random.choice(labels, (5 * len(labels), 2)), columns=["a", "b"])
        return Table(edges, {"a": mode, "b": mode}, symmetric=True)
    swap = dict(zip(labels, random.permutation(labels), strict=True))
    if isinstance(real, Similarity):
        return Similarity(real.matrix.rename(index=swap, columns=swap), mode)
    return Table(real.frame.assign(**{mode: real.frame[mode].map(swap)}), real.modes, real.value, real.unlisted)


def with_noise(task, name, mode):
    """Return the figure, and its mean change under each kind of noise. The draws go round the task's splits."""
    splits, changes = list(TASKS[task][1](SEED)), []
    models = [fitted(split.datasets) for split in splits]
    plain = [split.measure(model) for split, model in zip(splits, models, strict=True)]
    for draw in range(N_DRAWS):
        split, random = splits[draw % len(splits)], np.random.default_rng(draw)
        tables = (
            noise(k, split.datasets[name], mode, models[0].labels_[mode], random)
            for k in ("attributes", "graph", "copy")
        )
        changes.append(
            [split.measure(fitted(split.datasets | {"noise": own})) - plain[draw % len(splits)] for own in tables]
        )
    return task, f"{np.mean(plain):.3f}", *(f"{change:+.4f}" for change in np.mean(changes, axis=0))


def calibration(task):
    found = []
    for split in TASKS[task][1](SEED):
        calibrator = LinkCalibrator(CoupledTensorFactorizer(loss="logistic", random_state=0)).fit(Cells(split.datasets))
        chances = (own.predict_links(cells=split.cells) for own in (fitted(split.datasets), calibrator))
        found.append([metric(split.truth, own) for own in chances for metric in (brier_score_loss, log_loss)])
    return task, *(f"{value:.4f}" for value in np.mean(found, axis=0))


def arriving_late(task, name, mode):
    found = []
    for split in TASKS[task][1](SEED):
        matrix, new = split.datasets[name].matrix, split.cells[mode].unique()
        old = matrix.index.difference(new, sort=False)
        early = {
            "binds": split.datasets["binds"].drop(new, axis=int(mode == "target")),
            name: Similarity(matrix.loc[old, old], mode),
        }
        late = {name: Similarity(matrix.loc[new, old], mode)}
        scores = fitted(split.datasets | early).predict_links(late, cells=split.cells, mode=mode)
        found.append([split.measure(fitted(split.datasets)), average_precision_score(split.truth, scores)])
    return task, *(f"{value:.3f}" for value in np.mean(found, axis=0))


def main():
    warnings.simplefilter("ignore")
    drugs, targets = ("GPCR, new drugs", "chemistry", "drug"), ("GPCR, new targets", "sequence", "target")
    header = ["task", "Brier score", "log loss", "Brier score, LinkCalibrator", "log loss, LinkCalibrator"]
    print_table("Probabilities.", header, map(calibration, ["GPCR, pairs", "UCLAF, 80% of cells"]))
    header = ["task", "with the fit", "after it"]
    print_table("The side data of new entities.", header, (arriving_late(*own) for own in (drugs, targets)))
    tasks = drugs, ("NR, pairs", "chemistry", "drug"), ("MovieLens, ratings", "genres", "item")
    header = ["task", "figure", "noise attributes", "random graph", "shuffled copy"]
    print_table(
        f"One more side table: the mean change over {N_DRAWS} draws.", header, (with_noise(*own) for own in tasks)
    )
