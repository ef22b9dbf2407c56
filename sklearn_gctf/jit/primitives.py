"""The LLVM instructions behind a kernel's numbers, vectors and arrays.

Every integer is widened to 64 bits as it is read. A float32 that meets a float64, or a float literal, becomes one.
"""

from collections.abc import Callable, Sequence
from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from sklearn_gctf.jit.language import ArrayType, Fault

# Not "nnan" or "ninf": those would hide a NaN.
FAST_MATH = ("reassoc", "contract", "nsz", "arcp")
FLAG, STATUS, INTEGER, SINGLE, DOUBLE = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
POINTER = ir.IntType(8).as_pointer()

_WIDENING = FLAG, INTEGER, SINGLE, DOUBLE
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", "|": "or_", "&": "and_"}
_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}


def number_type(kind: Any) -> Any:
    """Return LLVM's type for one of NumPy's."""
    dtype = np.dtype(np.int64 if kind is int else kind)
    return {"float32": SINGLE, "float64": DOUBLE}.get(dtype.name) or ir.IntType(8 * dtype.itemsize)


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


class ArrayView(NamedTuple):
    """An array, or a row or slice of one."""

    data: Any
    dtype: np.dtype
    shape: tuple[Any, ...]
    is_written: bool = False


class Kind(Flag):
    """What an expression stands for."""

    FLAG = auto()
    WHOLE = auto()
    FLOAT = auto()
    VECTOR = auto()
    ARRAY = auto()
    TUPLE = auto()  # or a call that returns nothing, which is as an empty one


def kind_of(value: Any) -> Kind:
    """Tell what a value is."""
    if isinstance(value, tuple):
        return Kind.ARRAY if isinstance(value, ArrayView) else Kind.TUPLE
    if isinstance(value.type, ir.VectorType):
        return Kind.VECTOR
    if isinstance(value.type, ir.IntType):
        return Kind.FLAG if value.type == FLAG else Kind.WHOLE
    return Kind.FLOAT


class Builder(ir.IRBuilder):
    """Writes one function, which returns 0 or a `Fault`. It looks at indices only if it `checks_bounds`."""

    checks_bounds = False

    def fail_if(self, condition: Any, fault: Fault) -> None:
        """End the kernel where it could not do what Python does."""
        with self.if_then(condition, likely=False):
            self.ret(STATUS(fault.value))

    def converted(self, value: Any, kind: Any) -> Any:
        """Convert a number or a vector. A number that becomes a vector fills its lanes."""
        if value.type == kind:
            return value
        if isinstance(kind, ir.VectorType) and not isinstance(value.type, ir.VectorType):
            # Put the number in lane 0, then copy that lane to all the others.
            empty = ir.Constant(kind, ir.Undefined)
            first = self.insert_element(empty, self.converted(value, kind.element), STATUS(0))
            return self.shuffle_vector(first, empty, ir.Constant(ir.VectorType(STATUS, kind.count), None))
        if value.type == FLAG:
            return self.converted(self.zext(value, INTEGER), kind)
        if kind == FLAG:
            return self.compared("!=", value, INTEGER(0))
        if value.type == INTEGER:
            return (self.trunc if isinstance(kind, ir.IntType) else self.sitofp)(value, kind)
        if kind == INTEGER:
            self.fail_if(self.fcmp_unordered(">=", self.intrinsic("fabs", value), value.type(2.0**63)), Fault.OVERFLOW)
            return self.fptosi(value, kind)
        return (self.fpext if _element(kind) == DOUBLE else self.fptrunc)(value, kind)

    @staticmethod
    def common_type(*values: Any) -> Any:
        """Return the type that holds each of some values."""
        widest = max((_element(value.type) for value in values), key=_WIDENING.index)
        counts = [value.type.count for value in values if isinstance(value.type, ir.VectorType)]
        return ir.VectorType(widest, counts[0]) if counts else widest

    @staticmethod
    def are_alike(a: Any, b: Any) -> bool:
        """Tell whether two values mean the same in their common type: two flags, numbers, or vectors of one width."""
        if kind_of(a) == kind_of(b) == Kind.VECTOR:
            return a.type.count == b.type.count
        return kind_of(a) == kind_of(b) or kind_of(a) | kind_of(b) == Kind.WHOLE | Kind.FLOAT

    def _alike(self, *values: Any) -> list[Any]:
        kind = self.common_type(*values)
        return [self.converted(value, kind) for value in values]

    def arithmetic(self, sign: str, a: Any, b: Any) -> Any:
        """Apply an operator."""
        if sign in ("//", "%"):
            return self._divmod(a, b)[sign == "%"]
        if sign == ">>":  # LLVM leaves a longer shift undefined
            self.fail_if(self.compared("<", b, INTEGER(0)), Fault.OVERFLOW)
            return self.ashr(a, self.extreme("<", b, INTEGER(63)))
        kind = self.common_type(a, b)
        if isinstance(kind, ir.IntType) and sign not in ("|", "&"):
            # Flags count as whole numbers, and `/` and `**` give floats.
            kind = INTEGER if sign in _ON_INTEGERS else DOUBLE
        a, b = self.converted(a, kind), self.converted(b, kind)
        if isinstance(kind, ir.IntType):
            flags = ["nsw"] if sign in "+-*" else []  # "no signed wrap" lets LLVM simplify indices
            return getattr(self, _ON_INTEGERS[sign])(a, b, flags=flags)
        if sign == "**":  # the C library's: LLVM takes its own to be cheap, and calls it even from a branch not taken
            return self._call("pow" if kind == DOUBLE else "powf", kind, (a, b), ())
        return getattr(self, _ON_FLOATS[sign])(a, b, flags=FAST_MATH)

    def _divmod(self, a: Any, b: Any) -> tuple[Any, Any]:
        """Divide whole numbers, rounding down. The processor rounds towards zero, and traps where it has no answer."""
        self.fail_if(self.compared("==", b, INTEGER(0)), Fault.DIVISION)
        is_lowest = self.compared("==", a, INTEGER(-(2**63)))
        self.fail_if(self.and_(is_lowest, self.compared("==", b, INTEGER(-1))), Fault.OVERFLOW)
        quotient, rest = self.sdiv(a, b), self.srem(a, b)
        have_other_signs = self.compared("<", self.xor(rest, b), INTEGER(0))
        went_up = self.and_(self.compared("!=", rest, INTEGER(0)), have_other_signs)
        return self.sub(quotient, self.zext(went_up, INTEGER)), self.select(went_up, self.add(rest, b), rest)

    def compared(self, sign: str, a: Any, b: Any) -> Any:
        """Compare two numbers. As in Python, a NaN differs from everything."""
        a, b = self._alike(a, b)
        if isinstance(a.type, ir.IntType):
            return self.icmp_signed(sign, self.converted(a, INTEGER), self.converted(b, INTEGER))
        return (self.fcmp_unordered if sign == "!=" else self.fcmp_ordered)(sign, a, b)

    def chosen(self, condition: Any, a: Any, b: Any) -> Any:
        """Return `a if condition else b`, without a branch."""
        return self.select(self.converted(condition, FLAG), *self._alike(a, b))

    def branched(self, condition: Any, a: Callable[[], Any], b: Callable[[], Any]) -> Any:
        """Return `a() if condition else b()`. LLVM removes the branch where it is safe to compute both."""
        ends = []
        with self.if_else(self.converted(condition, FLAG)) as branches:
            for branch, compute in zip(branches, (a, b), strict=True):
                with branch:
                    ends.append((compute(), self.block))
        # A phi node takes its value from whichever branch ran. Each is converted at the end of its own block.
        result = self.phi(self.common_type(*(value for value, _ in ends)))
        for value, block in ends:
            with self.goto_block(block):
                result.add_incoming(self.converted(value, result.type), block)
        return result

    def extreme(self, sign: str, *values: Any) -> Any:
        """Return the first value that no later one passes, as Python's `min` and `max` do."""
        best, *others = values
        for other in others:
            best = self.chosen(self.compared(sign, other, best), other, best)
        return best

    def intrinsic(self, name: str, *values: Any) -> Any:
        """Call one of LLVM's functions of floats."""
        kind = values[0].type
        return self._call(f"llvm.{name}.{kind.intrinsic_name}", kind, values, FAST_MATH)

    def total(self, vector: Any) -> Any:
        """Add up the lanes of a vector."""
        number = vector.type.element
        name = f"llvm.vector.reduce.fadd.v{vector.type.count}{number.intrinsic_name}"
        return self._call(name, number, [number(-0.0), vector], FAST_MATH)

    def claim(self, counter: ArrayView) -> Any:
        """Add one to a counter atomically, and return what it was."""
        if counter.dtype != np.int64 or len(counter.shape) != 1 or not counter.is_written:
            raise NotImplementedError("A kernel can claim only from a counter of the type `writes(int64)`.")
        return self.atomic_rmw("add", self.indexed(counter, INTEGER(0)).data, INTEGER(1), "monotonic")

    def prefetch(self, array: ArrayView, at: Any) -> tuple[()]:
        """Ask the cache for an entry."""
        address = self.bitcast(self.gep(array.data, [at], source_etype=number_type(array.dtype)), POINTER)
        # The flags say: for reading, keep it in every level of the cache, and it is data.
        self._call("llvm.prefetch.p0", ir.VoidType(), [address, STATUS(0), STATUS(3), STATUS(1)])
        return ()

    def _call(self, name: str, result: Any, values: Sequence[Any], flags: Sequence[str] = ()) -> Any:
        function = self.module.globals.get(name)
        if function is None:  # a module declares each function once
            function = ir.Function(self.module, ir.FunctionType(result, [value.type for value in values]), name)
        return self.call(function, values, fastmath=flags)

    def _moved(self, array: ArrayView, n_entries: Any) -> Any:
        return self.gep(array.data, [n_entries], inbounds=True, source_etype=number_type(array.dtype))

    def _check(self, index: Any, length: Any) -> None:
        if self.checks_bounds:
            # Compared as unsigned, a negative index is a huge one.
            self.fail_if(self.icmp_unsigned(">=", index, length), Fault.INDEX)

    def indexed(self, array: ArrayView, index: Any) -> ArrayView:
        """Select along the first axis."""
        length, *rest = array.shape
        self._check(index, length)
        n_entries = index
        for size in rest:
            n_entries = self.arithmetic("*", n_entries, size)
        return array._replace(data=self._moved(array, n_entries), shape=tuple(rest))

    def sliced(self, array: ArrayView, start: Any, stop: Any) -> ArrayView:
        """Select some entries of a vector. As in Python, a slice ends where the array does."""
        (length,) = array.shape
        self._check(start, self.add(length, INTEGER(1)))
        self._check(stop, INTEGER(2**63 - 1))
        end = self.extreme(">", self.extreme("<", stop, length), start)
        return array._replace(data=self._moved(array, start), shape=(self.sub(end, start),))

    def _lanes_at(self, array: ArrayView, at: Any, width: int) -> tuple[Any, Any]:
        if array.dtype.kind != "f" or len(array.shape) != 1:
            raise NotImplementedError("A kernel can keep vectors only in a flat array of floats.")
        self._check(self.add(at, INTEGER(width - 1)), *array.shape)
        kind = ir.VectorType(number_type(array.dtype), width)
        return self.bitcast(self.indexed(array, at).data, kind.as_pointer()), kind

    def read(self, entry: ArrayView) -> Any:
        """Return the number in a view that has no axis left."""
        value = self.load(entry.data, typ=number_type(entry.dtype))
        if entry.dtype.kind == "f" or value.type == INTEGER:
            return value
        return (self.sext if entry.dtype.kind == "i" else self.zext)(value, INTEGER)

    def write(self, entry: ArrayView, value: Any) -> None:
        """Set the number in a view that has no axis left."""
        if entry.dtype.kind != "f" and entry.dtype.itemsize < 8 and self.checks_bounds:
            bounds = np.iinfo(entry.dtype)
            self.fail_if(self.compared("<", value, INTEGER(bounds.min)), Fault.OVERFLOW)
            self.fail_if(self.compared(">", value, INTEGER(bounds.max)), Fault.OVERFLOW)
        self.store(self.converted(value, number_type(entry.dtype)), entry.data)

    def read_lanes(self, array: ArrayView, at: Any, width: int) -> Any:
        """Read consecutive entries as a vector."""
        address, kind = self._lanes_at(array, at, width)
        return self.load(address, align=array.dtype.itemsize, typ=kind)

    def write_lanes(self, array: ArrayView, at: Any, vector: Any) -> tuple[()]:
        """Write a vector to consecutive entries."""
        if not array.is_written:
            raise NotImplementedError("A kernel can store only in an array that it `writes`.")
        address, kind = self._lanes_at(array, at, vector.type.count)
        self.store(self.converted(vector, kind), address, align=array.dtype.itemsize)
        return ()

    def view_of(self, array: Any, kind: ArrayType) -> ArrayView:
        """Read the fields of a NumPy array: `data`, `nd` and `dimensions` follow the head of every Python object."""
        dtype, ndim, is_written = kind
        head = self.gep(array, [INTEGER(object.__basicsize__)], source_etype=ir.IntType(8))
        fields = self.bitcast(head, POINTER.as_pointer())
        data, sizes = (self.load(self.gep(fields, [INTEGER(n)], source_etype=POINTER), typ=POINTER) for n in (0, 2))
        shape = ArrayView(self.bitcast(sizes, INTEGER.as_pointer()), np.dtype(np.int64), (INTEGER(ndim),))
        return ArrayView(
            self.bitcast(data, number_type(dtype).as_pointer()),
            dtype,
            tuple(self.read(self.indexed(shape, INTEGER(axis))) for axis in range(ndim)),
            is_written,
        )
