"""The variables of a kernel while it is translated. Each has one type, and is read only where it surely has a value."""

import ast
import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from llvmlite import ir

from sklearn_gctf.jit.primitives import ArrayView, Builder, Kind, kind_of


def refusal(node: ast.AST, why: str = "") -> NotImplementedError:
    """Return the error for what the language lacks."""
    first_line = ast.unparse(node).splitlines()[0]
    return NotImplementedError(f"A kernel cannot have `{first_line}`{why and ': '}{why}.")


class Scope:
    """Numbers and vectors live in slots, which LLVM turns into registers. A name for an array is only an alias."""

    def __init__(self, function: ast.FunctionDef, top_level: Mapping[str, Any], entry: Any, builder: Builder) -> None:
        self._top_level, self._entry, self._builder = top_level, entry, builder
        # As in Python, a name that is assigned anywhere is local everywhere.
        names = (node for node in ast.walk(function) if isinstance(node, ast.Name))
        self._locals = {name.id for name in names if isinstance(name.ctx, ast.Store)}
        self._locals |= {argument.arg for argument in function.args.args}
        self._slots: dict[str, tuple[Any, Any]] = {}
        self._arrays: list[dict[str, ArrayView]] = [{}]  # of each open block
        self.assigned: set[str] = set()  # the slots that have a value on every way to here

    @contextlib.contextmanager
    def block(self) -> Iterator[None]:
        """Translate statements that may not run. What they assign does not count after them."""
        before = set(self.assigned)
        self._arrays.append({})
        yield
        self._arrays.pop()
        self.assigned = before

    def new_slot(self, kind: Any) -> Any:
        """Make room for a value."""
        return self._entry.alloca(kind)

    def set(self, name: ast.Name, value: Any) -> None:
        """Assign to a variable."""
        if kind_of(value) == Kind.ARRAY:
            if name.id in self._slots or any(name.id in outer for outer in self._arrays[:-1]):
                raise refusal(name, "only the block that names an array may give that name to another")
            self._arrays[-1][name.id] = value
            return
        if kind_of(value) == Kind.TUPLE or any(name.id in arrays for arrays in self._arrays):
            raise refusal(name, "a variable holds one array, or numbers or vectors of one type")
        if name.id not in self._slots:
            self._slots[name.id] = self.new_slot(value.type), value.type
        slot, kind = self._slots[name.id]
        earlier = ir.Constant(kind, ir.Undefined)
        if not (Builder.are_alike(value, earlier) and Builder.common_type(value, earlier) == kind):
            raise refusal(name, f"it is a {kind}, and cannot take a {value.type}")
        self._builder.store(self._builder.converted(value, kind), slot)
        self.assigned.add(name.id)

    def get(self, name: ast.Name) -> Any:
        """Read a variable."""
        if name.id in self.assigned:
            slot, kind = self._slots[name.id]
            return self._builder.load(slot, typ=kind)
        for arrays in self._arrays:
            if name.id in arrays:
                return arrays[name.id]
        raise refusal(name, "it may have no value here")

    def is_local(self, name: ast.Name) -> bool:
        """Tell whether a name is one of the function's own."""
        return name.id in self._locals

    def meaning(self, node: ast.expr) -> Any:
        """Return the Python object that a name of the top level stands for; None for anything else."""
        if not isinstance(node, ast.Name) or self.is_local(node):
            return None
        return self._top_level.get(node.id, self._top_level["__builtins__"].get(node.id))
