"""The splitters, where scikit-learn's users look for them."""

from sklearn_gctf.evaluation.splitters import SliceKFold

__all__ = ["SliceKFold"]
