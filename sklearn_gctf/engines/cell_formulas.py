"""The code of a loss at one cell, run on whole arrays by NumPy. It serves where kernels cannot be compiled."""

import ast
import functools
from types import CodeType
from typing import Any

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit import language
from sklearn_gctf.losses.base import CellCode

_FUNCTIONS = {"min": np.minimum, "max": np.maximum, "exp": language.exp, "log": language.log, "where": np.where}


class _ChoicesAsCalls(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.Call:
        self.generic_visit(node)
        return ast.Call(ast.Name("where", ast.Load()), [node.test, node.body, node.orelse], [])


@functools.cache
def _for_arrays(code: CellCode) -> CodeType:
    module = _ChoicesAsCalls().visit(ast.parse("\n".join(code.lines)))
    return compile(ast.fix_missing_locations(module), "<a loss>", "exec")


def apply_to_arrays(code: CellCode, values: Array, scores: Array, p: Any, floor: Any) -> tuple[list[Array], Array]:
    """Return the code's outputs and its loss, at each cell."""
    real = scores.dtype.type
    names = {**_FUNCTIONS, "real": real, "one": real(1), "zero": real(0), "p": p, "floor": floor}
    names |= {"x": values, "xhat": scores.copy(), "loss": np.zeros(scores.shape)}
    with np.errstate(all="ignore"):
        exec(_for_arrays(code), names)
    return [names[output] for output in code.outputs], names["loss"]
