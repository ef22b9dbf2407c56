"""The splitters, where scikit-learn's users look for them."""

from sklearn_gctf.evaluation.splitters import SliceKFold
from sklearn_gctf.evaluation.time_split import TimeSplit

__all__ = ["SliceKFold", "TimeSplit"]
