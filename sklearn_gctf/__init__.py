"""Generalised Coupled Tensor Factorisation as scikit-learn estimators."""

from sklearn_gctf import datasets
from sklearn_gctf._version import __version__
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

__all__ = [
    "Cells",
    "CoupledTensorFactorizer",
    "SliceKFold",
    "Table",
    "TensorFactorizer",
    "__version__",
    "datasets",
    "link_auc_scorer",
    "link_average_precision_scorer",
    "make_link_scorer",
    "neg_mae_scorer",
    "neg_rmse_scorer",
]
