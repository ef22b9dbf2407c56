"""Translate a kernel from Python into LLVM's intermediate form.

numba can do this for far more of Python, but takes over a second to start and a third of one for each kernel. What
kernels need is small: see `language.py`. Whatever would not do just what Python does is refused.
"""

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from llvmlite import ir

from sklearn_gctf.jit.expressions import NUMBER, Expressions
from sklearn_gctf.jit.language import ArrayType, Fault
from sklearn_gctf.jit.primitives import INTEGER, POINTER, STATUS, ArrayView, Builder, Kind, kind_of, number_type
from sklearn_gctf.jit.scope import Scope, refusal


def translate(source: str, names: Mapping[str, Any], symbol: str, checks_bounds: bool) -> str:
    """Return a module with the function `symbol`. `names` are those that the top level of the source defines."""
    definition, *others = (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
    if others or definition.decorator_list or names["kernel"] is not names[definition.name]:
        raise refusal(definition, "its source defines one plain function")
    given, signature = definition.args, names["SIGNATURE"]
    if given.posonlyargs or given.vararg or given.kwonlyargs or given.kwarg or len(given.args) != len(signature):
        raise refusal(definition, "it has one plain argument for each type in `SIGNATURE`")

    module = ir.Module()
    kinds = [POINTER if isinstance(kind, ArrayType) else number_type(kind) for kind in signature]
    function = ir.Function(module, ir.FunctionType(STATUS, kinds), symbol)
    entry, start = ir.IRBuilder(function.append_basic_block()), function.append_basic_block()
    builder = Builder(start)
    builder.checks_bounds = checks_bounds
    scope = Scope(definition, names, entry, builder)
    for argument, kind, value in zip(given.args, signature, function.args, strict=True):
        scope.set(ast.Name(argument.arg), builder.view_of(value, kind) if isinstance(kind, ArrayType) else value)
    has_docstring = ast.get_docstring(definition) is not None
    _Statements(builder, scope).run(definition.body[1:] if has_docstring else definition.body)
    builder.ret(STATUS(0))
    # The entry block has collected the variables' slots, and only now can it be closed.
    entry.branch(start)
    return str(module)


class _Statements(ast.NodeVisitor):
    """A visit writes a statement's instructions."""

    def __init__(self, builder: Builder, scope: Scope) -> None:
        self._builder, self._scope, self._expressions = builder, scope, Expressions(builder, scope)
        self._loop_ends: list[Any] = []

    def run(self, nodes: Sequence[ast.stmt]) -> None:
        for node in nodes:
            self.visit(node)

    def generic_visit(self, node: ast.AST) -> Any:
        raise refusal(node)

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self._scope.set(target, value)
        elif isinstance(target, ast.Tuple) and kind_of(value) == Kind.TUPLE and len(value) == len(target.elts):
            for element, part in zip(target.elts, value, strict=True):
                self._assign(element, part)
        else:
            self._write(target, self._entry(target), value)

    def _entry(self, target: ast.expr) -> ArrayView:
        """Find the entry of an array that is assigned to."""
        if not isinstance(target, ast.Subscript):
            raise refusal(target)
        entry = self._expressions.part(self._expressions.value(target.value, Kind.ARRAY), target.slice)
        if entry.shape or not entry.is_written:
            raise refusal(target, "it assigns to one entry at a time, of an array that it `writes`")
        return entry

    def _write(self, target: ast.expr, entry: ArrayView, value: Any) -> None:
        if not kind_of(value) & (NUMBER if entry.dtype.kind == "f" else Kind.WHOLE | Kind.FLAG):
            raise refusal(target, f"an array of {entry.dtype} takes no value of the kind {kind_of(value).name}")
        self._builder.write(entry, value)

    def _loop(self, node: ast.For | ast.While, condition: Callable[[], Any], body: Callable[[], None]) -> None:
        if node.orelse:
            raise refusal(node, "a loop has no `else`")
        builder = self._builder
        head, inside, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(condition(), inside, end)
        builder.position_at_end(inside)
        self._loop_ends.append(end)
        with self._scope.block():
            body()
        self._loop_ends.pop()
        builder.branch(head)
        builder.position_at_end(end)

    def visit_While(self, node: ast.While) -> None:
        self._loop(node, lambda: self._expressions.condition(node.test), lambda: self.run(node.body))

    def visit_For(self, node: ast.For) -> None:
        builder, (start, stop, step) = self._builder, self._range(node.iter)
        # The count has a slot of its own, so the body may assign to the loop's variable.
        counter = self._scope.new_slot(INTEGER)

        def body() -> None:
            count = builder.load(counter, typ=INTEGER)
            self._assign(node.target, count)
            self.run(node.body)
            builder.store(builder.arithmetic("+", count, step), counter)

        builder.store(start, counter)
        self._loop(node, lambda: builder.compared("<", builder.load(counter, typ=INTEGER), stop), body)

    def _range(self, node: ast.expr) -> list[Any]:
        """Return the start, the stop and the step of a loop that counts upwards."""
        if not (isinstance(node, ast.Call) and self._scope.meaning(node.func) is range):
            raise refusal(node, "a loop runs over a `range`")
        if node.keywords or not 1 <= len(node.args) <= 3:
            raise refusal(node)
        bounds = [self._expressions.value(argument, Kind.WHOLE) for argument in node.args]
        if len(bounds) == 1:
            bounds.insert(0, INTEGER(0))
        start, stop, step = [*bounds, INTEGER(1)][:3]
        if not isinstance(step, ir.Constant):
            self._builder.fail_if(self._builder.compared("<=", step, INTEGER(0)), Fault.STEP)
        elif step.constant <= 0:
            raise refusal(node, "a loop counts upwards")
        return [start, stop, step]

    def visit_Break(self, node: ast.Break) -> None:
        self._builder.branch(self._loop_ends[-1])
        # Whatever follows the `break` goes into a block that is never reached.
        self._builder.position_at_end(self._builder.append_basic_block())

    def visit_If(self, node: ast.If) -> None:
        by_branch = []
        with self._builder.if_else(self._expressions.condition(node.test)) as branches:
            for branch, statements in zip(branches, (node.body, node.orelse), strict=True):
                with branch, self._scope.block():
                    self.run(statements)
                    by_branch.append(self._scope.assigned)
        self._scope.assigned = set.intersection(*by_branch)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self._expressions.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        expressions = self._expressions
        if isinstance(node.target, ast.Name):
            # NumPy would change a vector in place, under all its names.
            earlier = expressions.value(node.target, NUMBER)
            self._scope.set(node.target, expressions.operation(node, earlier, expressions.visit(node.value)))
            return
        entry = self._entry(node.target)
        earlier = self._builder.read(entry)
        self._write(node.target, entry, expressions.operation(node, earlier, expressions.visit(node.value)))

    def visit_Expr(self, node: ast.Expr) -> None:
        self._expressions.visit(node.value)
