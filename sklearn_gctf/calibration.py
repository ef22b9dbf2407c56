"""The calibrator, where scikit-learn's users look for it."""

from sklearn_gctf.evaluation.calibration import LinkCalibrator

__all__ = ["LinkCalibrator"]
