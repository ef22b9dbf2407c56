"""Equations and presets, turned into an immutable `Model` and lowered to the products that engines compute."""

from sklearn_gctf.model.binding import bind
from sklearn_gctf.model.expression import Use
from sklearn_gctf.model.parser import parse
from sklearn_gctf.model.presets import PRESETS, preset
from sklearn_gctf.model.product import Product
from sklearn_gctf.model.structure import Equation, Model, Rank

Term = Use  # the name that programs know it by

__all__ = ["PRESETS", "Equation", "Model", "Product", "Rank", "Term", "Use", "bind", "parse", "preset"]
