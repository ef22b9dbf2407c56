"""The estimators, which wire data, model, engines and solvers together."""

from sklearn_gctf.estimators.factorizers import CoupledTensorFactorizer, TensorFactorizer
from sklearn_gctf.estimators.link_predictor import LinkPredictor

__all__ = ["CoupledTensorFactorizer", "LinkPredictor", "TensorFactorizer"]
