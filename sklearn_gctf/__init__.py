"""Generalised Coupled Tensor Factorisation as scikit-learn estimators."""

from sklearn_gctf import datasets, limits, plot
from sklearn_gctf._version import __version__
from sklearn_gctf.calibration import LinkCalibrator
from sklearn_gctf.data.cells import Cells
from sklearn_gctf.data.table import Table
from sklearn_gctf.estimators import CoupledTensorFactorizer, TensorFactorizer
from sklearn_gctf.metrics import (
    link_auc_scorer,
    link_average_precision_scorer,
    make_link_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
)
from sklearn_gctf.model_selection import SliceKFold
from sklearn_gctf.persistence.models import load_model, save_model
from sklearn_gctf.ranking.ranks import rank_links
from sklearn_gctf.ranking.scorers import make_ranking_scorer

__all__ = [
    "Cells",
    "CoupledTensorFactorizer",
    "LinkCalibrator",
    "SliceKFold",
    "Table",
    "TensorFactorizer",
    "__version__",
    "datasets",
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
    "save_model",
]
