"""The scorers, where scikit-learn's users look for them."""

from sklearn_gctf.evaluation.scorers import (
    link_auc_scorer,
    link_average_precision_scorer,
    make_link_scorer,
    neg_mae_scorer,
    neg_rmse_scorer,
)

__all__ = ["link_auc_scorer", "link_average_precision_scorer", "make_link_scorer", "neg_mae_scorer", "neg_rmse_scorer"]
