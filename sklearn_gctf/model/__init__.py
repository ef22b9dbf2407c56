"""Equations and presets, turned into an immutable `Model`. Names and shapes, no data."""

from sklearn_gctf.model.binding import bind
from sklearn_gctf.model.parser import parse
from sklearn_gctf.model.presets import PRESETS, preset
from sklearn_gctf.model.product import Product
from sklearn_gctf.model.structure import Equation, Model, Rank, Term

__all__ = ["PRESETS", "Equation", "Model", "Product", "Rank", "Term", "bind", "parse", "preset"]
