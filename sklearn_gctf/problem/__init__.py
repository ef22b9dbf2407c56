"""What `LinkPredictor` is asked: the target's cells, their task, and the side data with its roles."""

from sklearn_gctf.problem.problem import Problem

__all__ = ["Problem"]
