"""The estimators, which wire data, model, engines and solvers together."""

from sklearn_gctf.estimators.factorizers import CoupledTensorFactorizer, TensorFactorizer

__all__ = ["CoupledTensorFactorizer", "TensorFactorizer"]
