"""Sums over a list of cells, by generated kernels."""

from sklearn_gctf.engines.sparse.engine import ListEngine

__all__ = ["ListEngine"]
