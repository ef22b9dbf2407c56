"""Translate a kernel from Python into LLVM's intermediate form.

numba can do this for far more of Python, but takes over a second to start and a third of one for each kernel. What
kernels need is small: see `language.py`. Anything else is refused. A variable keeps the type of its first value.
"""

import ast
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from sklearn_gctf.jit import elementary
from sklearn_gctf.jit.language import ArrayType, Lanes
from sklearn_gctf.jit.primitives import DOUBLE, FLAG, INTEGER, POINTER, STATUS, ArrayView, Builder, number_type

_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"},
    **{ast.BitOr: "|", ast.BitAnd: "&", ast.RShift: ">>"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "len": lambda _, array: array.shape[0],
    "min": lambda builder, *values: builder.extreme("<", *values),
    "max": lambda builder, *values: builder.extreme(">", *values),
    "abs": lambda builder, x: builder.intrinsic("fabs", x),
    "sqrt": lambda builder, x: builder.intrinsic("sqrt", x),
    "exp": elementary.exp,
    "log": elementary.log,
    "total": Builder.total,
    "store": Builder.write_lanes,
    "prefetch": Builder.prefetch,
    "claim": lambda builder, counter: builder.atomic_rmw("add", counter.data, INTEGER(1), "monotonic"),
}


def translate(source: str, names: Mapping[str, Any], symbol: str, checks_bounds: bool) -> str:
    """Return a module with the function `symbol`. `names` are those that the top level of the source defines."""
    (function,) = (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
    module = ir.Module()
    kinds = [POINTER if isinstance(kind, ArrayType) else number_type(kind) for kind in names["SIGNATURE"]]
    _Translator(ir.Function(module, ir.FunctionType(STATUS, kinds), symbol), names, checks_bounds).run(function)
    return str(module)


class _Translator(ast.NodeVisitor):
    """An expression's visit returns its value. As in Python, a condition guards the reads that follow it."""

    def __init__(self, function: Any, names: Mapping[str, Any], checks_bounds: bool) -> None:
        self._names, self._entry = names, ir.IRBuilder(function.append_basic_block())
        self._builder = Builder(function.append_basic_block())
        self._builder.checks_bounds = checks_bounds
        self._arrays: dict[str, ArrayView] = {}
        self._variables: dict[str, Any] = {}
        self._loop_ends: list[Any] = []

    def run(self, node: ast.FunctionDef) -> None:
        builder, start = self._builder, self._builder.block
        for argument, kind, value in zip(node.args.args, self._names["SIGNATURE"], builder.function.args, strict=True):
            if isinstance(kind, ArrayType):
                value = builder.view_of(value, kind.dtype, kind.ndim)
            self._set(argument.arg, value)
        has_docstring = ast.get_docstring(node) is not None
        self._statements(node.body[1:] if has_docstring else node.body)
        builder.ret(STATUS(0))
        # The entry block has collected the variables' slots, and only now can it be closed.
        self._entry.branch(start)

    def generic_visit(self, node: ast.AST) -> Any:
        raise NotImplementedError(f"A kernel cannot have `{ast.unparse(node)}`.")

    def _statements(self, nodes: Sequence[ast.stmt]) -> None:
        for node in nodes:
            self.visit(node)

    def _set(self, name: str, value: Any) -> None:
        if isinstance(value, ArrayView):
            self._arrays[name] = value
            return
        if name not in self._variables:
            # LLVM turns a slot of the entry block into a register.
            self._variables[name] = self._entry.alloca(value.type), value.type
        slot, kind = self._variables[name]
        if Builder.common_type(value, ir.Constant(kind, ir.Undefined)) != kind:
            raise NotImplementedError(f"The variable `{name}` of a kernel is a {kind}, and cannot take a {value.type}.")
        self._builder.store(self._builder.converted(value, kind), slot)

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for element, part in zip(target.elts, value, strict=True):
                self._assign(element, part)
        elif isinstance(target, ast.Name):
            self._set(target.id, value)
        elif isinstance(target, ast.Subscript):
            self._builder.write(self._part(self.visit(target.value), target.slice), value)
        else:
            self.generic_visit(target)

    def _part(self, array: ArrayView, key: ast.expr) -> ArrayView:
        for index in key.elts if isinstance(key, ast.Tuple) else [key]:
            if not isinstance(index, ast.Slice):
                array = self._builder.indexed(array, self.visit(index))
            elif index.lower and index.upper and not index.step:
                array = self._builder.sliced(array, self.visit(index.lower), self.visit(index.upper))
            else:
                self.generic_visit(index)
        return array

    def _loop(self, condition: Callable[[], Any], body: Callable[[], None]) -> None:
        builder = self._builder
        head, inside, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(builder.converted(condition(), FLAG), inside, end)
        builder.position_at_end(inside)
        self._loop_ends.append(end)
        body()
        self._loop_ends.pop()
        builder.branch(head)
        builder.position_at_end(end)

    def visit_While(self, node: ast.While) -> None:
        self._loop(lambda: self.visit(node.test), lambda: self._statements(node.body))

    def visit_For(self, node: ast.For) -> None:
        if not (isinstance(node.iter, ast.Call) and ast.unparse(node.iter.func) == "range"):
            return self.generic_visit(node.iter)
        bounds = list(map(self.visit, node.iter.args))
        if len(bounds) == 1:
            bounds.insert(0, INTEGER(0))
        start, stop, step = [*bounds, INTEGER(1)][:3]
        # The count is kept under a name that no variable can have, so the body may assign to the loop's.
        counter = f"count at line {node.lineno}"

        def body() -> None:
            self._assign(node.target, self._get(counter))
            self._statements(node.body)
            self._set(counter, self._builder.arithmetic("+", self._get(counter), step))

        self._set(counter, start)
        self._loop(lambda: self._builder.compared("<", self._get(counter), stop), body)

    def visit_Break(self, node: ast.Break) -> None:
        self._builder.branch(self._loop_ends[-1])
        # Whatever follows the `break` goes into a block that is never reached.
        self._builder.position_at_end(self._builder.append_basic_block())

    def visit_If(self, node: ast.If) -> None:
        with self._builder.if_else(self._builder.converted(self.visit(node.test), FLAG)) as branches:
            for branch, statements in zip(branches, (node.body, node.orelse), strict=True):
                with branch:
                    self._statements(statements)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._assign(node.target, self.visit(ast.BinOp(node.target, node.op, node.value)))

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return _constant(node.value)

    def visit_Name(self, node: ast.Name) -> Any:
        return self._get(node.id)

    def _get(self, name: str) -> Any:
        if name in self._variables:
            slot, kind = self._variables[name]
            return self._builder.load(slot, typ=kind)
        return self._arrays.get(name) or _constant(self._names[name])

    def visit_Tuple(self, node: ast.Tuple) -> tuple:
        return tuple(map(self.visit, node.elts))

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return self.visit(node.value).shape if node.attr == "shape" else self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        whole = self.visit(node.value)
        if not isinstance(whole, ArrayView):  # a tuple, such as a shape
            return whole[ast.literal_eval(node.slice)]
        part = self._part(whole, node.slice)
        return part if part.shape else self._builder.read(part)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return self._builder.arithmetic(_SIGNS[type(node.op)], self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if not isinstance(node.op, ast.USub):
            return self.generic_visit(node)
        return self._builder.arithmetic("-", INTEGER(0), self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> Any:
        (sign,), (right,) = node.ops, node.comparators
        return self._builder.compared(_SIGNS[type(sign)], self.visit(node.left), self.visit(right))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        first, *rest = node.values
        flag = self._builder.converted(self.visit(first), FLAG)
        if not rest:
            return flag
        # The later operands are evaluated only if the first does not settle it.
        later = functools.partial(self.visit, ast.BoolOp(node.op, rest))
        if isinstance(node.op, ast.And):
            return self._builder.branched(flag, later, lambda: FLAG(False))
        return self._builder.branched(flag, lambda: FLAG(True), later)

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self._builder.branched(
            self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        )

    def visit_Call(self, node: ast.Call) -> Any:
        builder, name, values = self._builder, ast.unparse(node.func), list(map(self.visit, node.args))
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](builder, *values)
        function = self._names.get(name)
        if function in (int, np.float32, np.float64):
            return builder.converted(values[0], number_type(function))
        # All that is left are `load` and `splat`, which are bound methods of a `Lanes`.
        if not isinstance(lanes := getattr(function, "__self__", None), Lanes):
            return self.generic_visit(node)
        value = builder.read_lanes(values[0], values[1], lanes.width) if function == lanes.load else values[0]
        return builder.converted(value, ir.VectorType(number_type(lanes.dtype), lanes.width))


def _constant(value: Any) -> Any:
    return {bool: FLAG, int: INTEGER, float: DOUBLE}[type(value)](value)
