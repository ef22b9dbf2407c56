"""The demo: LinkPredictor beside the paper's coupled models and popularity, with 80% of the link cells hidden."""

import argparse
import warnings

from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.utils import Bunch

from sklearn_gctf import (
    CoupledTensorFactorizer,
    LinkPredictor,
    datasets,
    link_auc_scorer,
    link_average_precision_scorer,
)

GRID = {"rank": [2, 4, 8], "p": [0, 1]}


def _load(path: str | None) -> Bunch:
    if path is None:
        return datasets.make_coupled_links()
    return datasets.load_uclaf(path) if path else datasets.fetch_uclaf()


def demo(arguments: argparse.Namespace) -> None:
    """Run the demo."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # some points of the grid are slow to settle
        _compare_models(arguments.uclaf)


def _compare_models(path: str | None) -> None:
    data = _load(path)
    print(data.get("DESCR", "Generated data; pass --uclaf for real data."))
    if path is not None:
        print("Every link has a visit, so the visits table says a great deal about hidden links.")
    observed, hidden = train_test_split(data.cells, test_size=0.8, random_state=0)
    print(f"{len(observed):,} link cells observed, {len(hidden):,} hidden. Every model sees only the observed ones.")

    fitted = {"popularity": CoupledTensorFactorizer(1, modes=data.modes, side_share=0, random_state=0).fit(observed)}
    for model in ("cp", "tucker"):
        estimator = CoupledTensorFactorizer(model=model, modes=data.modes, random_state=0)
        search = GridSearchCV(estimator, GRID, scoring=link_auc_scorer, cv=3, error_score="raise").fit(observed)
        print(f"\nCoupled {model}:\n{search.best_estimator_.model_}\n\n  rank  p  cross-validated AUC")
        for settings, auc in zip(search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True):
            mark = "  <- best" if settings == search.best_params_ else ""
            print(f"  {settings['rank']:4}  {settings['p']}  {auc:.3f}{mark}")
        auc, precision = link_auc_scorer(search, hidden), link_average_precision_scorer(search, hidden)
        print(f"\n  held-out AUC {auc:.3f}, average precision {precision:.3f}")
        fitted[f"coupled {model}, searched"] = search

    predictor = fitted["LinkPredictor"] = LinkPredictor(modes=data.modes, random_state=0).fit(observed)
    known = predictor.summary_.query("entities == 'known' and metric == 'AUC'").drop(columns="entities")
    print("\nLinkPredictor's own check, on part of the observed cells:\n")
    print(known.to_string(index=False, float_format="{:.3f}".format))

    print(f"\n{'On the hidden cells:':26}    AUC  average precision")
    for name, estimator in fitted.items():
        auc, precision = link_auc_scorer(estimator, hidden), link_average_precision_scorer(estimator, hidden)
        print(f"  {name:24}  {auc:.3f}  {precision:.3f}")
