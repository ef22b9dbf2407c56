"""Translate the expressions of a kernel. Each operation states the kinds of value that it takes, and refuses others."""

import ast
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from sklearn_gctf.jit import elementary, language
from sklearn_gctf.jit.language import Lanes
from sklearn_gctf.jit.primitives import DOUBLE, FLAG, INTEGER, ArrayView, Builder, Kind, kind_of, number_type
from sklearn_gctf.jit.scope import Scope, refusal

NUMBER = Kind.FLAG | Kind.WHOLE | Kind.FLOAT
_WHOLE_OR_FLAG, _WHOLE_OR_FLOAT = Kind.WHOLE | Kind.FLAG, Kind.WHOLE | Kind.FLOAT

_OPERATORS: dict[type, tuple[str, Kind]] = {
    ast.Add: ("+", NUMBER | Kind.VECTOR),
    ast.Sub: ("-", NUMBER | Kind.VECTOR),
    ast.Mult: ("*", NUMBER | Kind.VECTOR),
    ast.Div: ("/", NUMBER | Kind.VECTOR),
    ast.Pow: ("**", _WHOLE_OR_FLOAT),
    ast.FloorDiv: ("//", Kind.WHOLE),
    ast.Mod: ("%", Kind.WHOLE),
    ast.RShift: (">>", Kind.WHOLE),
    ast.BitOr: ("|", _WHOLE_OR_FLAG),
    ast.BitAnd: ("&", _WHOLE_OR_FLAG),
}
_COMPARISONS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


class _Function(NamedTuple):
    """What a call takes, and what writes its instructions."""

    kinds: Sequence[Kind]
    emit: Callable[..., Any]
    repeats_last: bool = False


def _conversion(dtype: Any) -> _Function:
    return _Function([NUMBER], lambda builder, number: builder.converted(number, number_type(dtype)))


_FUNCTIONS: dict[Any, _Function] = {
    len: _Function([Kind.ARRAY], lambda _, array: array.shape[0]),
    min: _Function([_WHOLE_OR_FLOAT] * 2, lambda builder, *values: builder.extreme("<", *values), repeats_last=True),
    max: _Function([_WHOLE_OR_FLOAT] * 2, lambda builder, *values: builder.extreme(">", *values), repeats_last=True),
    abs: _Function([Kind.FLOAT], lambda builder, x: builder.intrinsic("fabs", x)),
    np.sqrt: _Function([Kind.FLOAT], lambda builder, x: builder.intrinsic("sqrt", x)),
    language.exp: _Function([Kind.FLOAT], elementary.exp),
    language.log: _Function([Kind.FLOAT], elementary.log),
    language.total: _Function([Kind.VECTOR], Builder.total),
    language.store: _Function([Kind.ARRAY, Kind.WHOLE, Kind.VECTOR], Builder.write_lanes),
    language.prefetch: _Function([Kind.ARRAY, Kind.WHOLE], Builder.prefetch),
    language.claim: _Function([Kind.ARRAY], Builder.claim),
    **{dtype: _conversion(dtype) for dtype in (int, np.float32, np.float64)},
}


def _of_lanes(lanes: Lanes, name: str) -> _Function | None:
    """Return `load` or `splat` for vectors of one type."""
    if lanes.dtype not in (np.float32, np.float64):
        return None
    vector = ir.VectorType(number_type(lanes.dtype), lanes.width)

    def load(builder: Builder, array: ArrayView, at: Any) -> Any:
        return builder.converted(builder.read_lanes(array, at, lanes.width), vector)

    return {
        "load": _Function([Kind.ARRAY, Kind.WHOLE], load),
        "splat": _Function([NUMBER], lambda builder, number: builder.converted(number, vector)),
    }.get(name)


class Expressions(ast.NodeVisitor):
    """A visit returns the expression's value. As in Python, a condition guards the reads that follow it."""

    def __init__(self, builder: Builder, scope: Scope) -> None:
        self._builder, self._scope = builder, scope

    def generic_visit(self, node: ast.AST) -> Any:
        """Refuse any syntax that has no method here."""
        raise refusal(node)

    def value(self, node: ast.expr, kinds: Kind) -> Any:
        """Return an expression's value, which must be of one of some kinds."""
        return _expect(node, self.visit(node), kinds)

    def condition(self, node: ast.expr) -> Any:
        """Return whether an expression is true."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, self.condition)
        return self._builder.converted(self.value(node, NUMBER), FLAG)

    def part(self, array: ArrayView, key: ast.expr) -> ArrayView:
        """Select along an array's first axes. Only the last axis may be sliced."""
        indices = key.elts if isinstance(key, ast.Tuple) else [key]
        if not 0 < len(indices) <= len(array.shape):
            raise refusal(key, f"the array has {len(array.shape)} axes")
        for index in indices:
            if not isinstance(index, ast.Slice):
                array = self._builder.indexed(array, self._index(index))
            elif index.lower and index.upper and not index.step and len(array.shape) == 1:
                array = self._builder.sliced(array, self._index(index.lower), self._index(index.upper))
            else:
                raise refusal(index, "a slice has both ends and no step, and is of the last axis")
        return array

    def operation(self, node: ast.BinOp | ast.AugAssign, left: Any, right: Any) -> Any:
        """Apply a node's operator to two values."""
        if type(node.op) not in _OPERATORS:
            raise refusal(node)
        sign, kinds = _OPERATORS[type(node.op)]
        both = kind_of(_expect(node, left, kinds)) | kind_of(_expect(node, right, kinds))
        if both == Kind.FLAG and sign not in ("|", "&"):
            raise refusal(node, "NumPy does not count two flags as numbers")
        if both == Kind.WHOLE and sign == "**":
            raise refusal(node, "a power is taken in floats")
        if both == Kind.VECTOR and not Builder.are_alike(left, right):
            raise refusal(node, "the vectors differ in width")
        return self._builder.arithmetic(sign, left, right)

    def _index(self, node: ast.expr) -> Any:
        index = self.value(node, Kind.WHOLE)
        if isinstance(index, ir.Constant) and index.constant < 0:
            raise refusal(node, "no index counts from the end")
        return index

    def _short_circuit(self, op: ast.boolop, nodes: Sequence[ast.expr], flag_of: Callable[[ast.expr], Any]) -> Any:
        """Evaluate the later operands only if the first does not settle it."""
        flag = flag_of(nodes[0])
        if len(nodes) == 1:
            return flag
        later = functools.partial(self._short_circuit, op, nodes[1:], flag_of)
        if isinstance(op, ast.And):
            return self._builder.branched(flag, later, lambda: FLAG(False))
        return self._builder.branched(flag, lambda: FLAG(True), later)

    def visit_Constant(self, node: ast.Constant) -> Any:
        """Return a literal."""
        return _constant(node, node.value)

    def visit_Name(self, node: ast.Name) -> Any:
        """Return a variable, or a constant of the top level."""
        return self._scope.get(node) if self._scope.is_local(node) else _constant(node, self._scope.meaning(node))

    def visit_Tuple(self, node: ast.Tuple) -> tuple:
        """Return values that are about to be unpacked."""
        return tuple(map(self.visit, node.elts))

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        """Return an array's shape."""
        if node.attr != "shape":
            raise refusal(node)
        return self.value(node.value, Kind.ARRAY).shape

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        """Return an entry, a row or a slice of an array, or one of a shape's sizes."""
        whole = self.value(node.value, Kind.ARRAY | Kind.TUPLE)
        if isinstance(whole, ArrayView):
            part = self.part(whole, node.slice)
            return part if part.shape else self._builder.read(part)
        place = self._index(node.slice)
        if not isinstance(place, ir.Constant) or place.constant >= len(whole):
            raise refusal(node, "a tuple is read at a fixed place within it")
        return whole[place.constant]

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        """Return the result of an operator."""
        return self.operation(node, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        """Return a negation."""
        if not isinstance(node.op, ast.USub):
            raise refusal(node)
        value = self.value(node.operand, _WHOLE_OR_FLOAT | Kind.VECTOR)
        if isinstance(value, ir.Constant) and value.type == INTEGER:  # which a check of an index or a step can see
            return INTEGER(-value.constant)
        return self._builder.arithmetic("-", INTEGER(0), value)

    def visit_Compare(self, node: ast.Compare) -> Any:
        """Return a comparison of two numbers."""
        if len(node.ops) > 1 or type(node.ops[0]) not in _COMPARISONS:
            raise refusal(node)
        left, right = self.value(node.left, NUMBER), self.value(node.comparators[0], NUMBER)
        return self._builder.compared(_COMPARISONS[type(node.ops[0])], left, right)

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        """Return a flag. Of numbers, Python would return one of the numbers."""
        return self._short_circuit(node.op, node.values, lambda operand: self.value(operand, Kind.FLAG))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        """Return one of two values, and compute only that."""
        values: list[Any] = []

        def value_of(branch: ast.expr) -> Any:
            values.append(self.value(branch, NUMBER | Kind.VECTOR))
            if not Builder.are_alike(values[0], values[-1]):
                raise refusal(node, "its two values are of different kinds")
            return values[-1]

        return self._builder.branched(
            self.condition(node.test), lambda: value_of(node.body), lambda: value_of(node.orelse)
        )

    def visit_Call(self, node: ast.Call) -> Any:
        """Return the result of one of the language's functions."""
        called = self._scope.meaning(node.func)
        lanes = getattr(called, "__self__", None)
        function = _of_lanes(lanes, called.__name__) if isinstance(lanes, Lanes) else _FUNCTIONS.get(called)
        if function is None or node.keywords:
            raise refusal(node)
        kinds = list(function.kinds)
        if function.repeats_last:
            kinds += kinds[-1:] * (len(node.args) - len(kinds))
        if len(node.args) != len(kinds):
            raise refusal(node, f"it takes {len(kinds)} arguments")
        return function.emit(self._builder, *map(self.value, node.args, kinds))


def _expect(node: ast.AST, value: Any, kinds: Kind) -> Any:
    if not kind_of(value) & kinds:
        raise refusal(node, f"no value of the kind {kind_of(value).name} can stand there")
    return value


def _constant(node: ast.expr, value: Any) -> Any:
    kind = {bool: FLAG, int: INTEGER, float: DOUBLE}.get(type(value))
    if kind is None or (kind == INTEGER and abs(value) >= 2**63):
        raise refusal(node, "a constant is a flag, a float, or a whole number of 64 bits")
    return kind(value)
