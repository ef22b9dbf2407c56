"""Coupled datasets to try the estimators on."""

from sklearn_gctf.datasets.synthetic import make_coupled_links
from sklearn_gctf.datasets.uclaf import fetch_uclaf, load_uclaf

__all__ = ["fetch_uclaf", "load_uclaf", "make_coupled_links"]
