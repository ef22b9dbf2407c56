"""Generalised Coupled Tensor Factorisation as scikit-learn estimators."""

from sklearn_gctf import datasets, errors, limits, plot
from sklearn_gctf._version import __version__
from sklearn_gctf.assessment.evaluate import evaluate
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.estimators import CoupledTensorFactorizer, LinkPredictor, TensorFactorizer
from sklearn_gctf.estimators.saving import load_model, save_model
from sklearn_gctf.evaluation.calibration import LinkCalibrator
from sklearn_gctf.evaluation.cells import Cells
from sklearn_gctf.evaluation.ranking import make_ranking_scorer, rank_links
from sklearn_gctf.evaluation.scorers import (
    link_auc_scorer,
    link_average_precision_scorer,
    make_link_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
)
from sklearn_gctf.evaluation.splitters import SliceKFold
from sklearn_gctf.evaluation.time_split import TimeSplit
from sklearn_gctf.files.reading import read_table
from sklearn_gctf.understanding.reading import read_datasets

__all__ = [
    "Attributes",
    "Cells",
    "CoupledTensorFactorizer",
    "LinkCalibrator",
    "LinkPredictor",
    "Similarity",
    "SliceKFold",
    "Table",
    "TensorFactorizer",
    "TimeSplit",
    "__version__",
    "datasets",
    "errors",
    "evaluate",
    "limits",
    "link_auc_scorer",
    "link_average_precision_scorer",
    "load_model",
    "make_link_scorer",
    "make_ranking_scorer",
    "neg_mae_scorer",
    "neg_rmse_scorer",
    "plot",
    "rank_links",
    "read_datasets",
    "read_table",
    "save_model",
]
