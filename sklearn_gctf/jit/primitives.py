"""What kernels are written in: argument types, an atomic counter, and a factor's row as one SIMD value.

A row of `width` numbers is a single LLVM vector. LLVM splits it over the registers of whatever CPU it
runs on, so the inner loops use vector instructions without relying on auto-vectorisation.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Not "nnan" or "ninf": those would hide a NaN.
FAST_MATH = ("reassoc", "contract", "nsz", "arcp")


def reads(dtype: Any, ndim: int = 1) -> Any:
    """Return the type of an input array. It is read-only, as joblib's memory maps are."""
    return types.Array(dtype, ndim, "C", readonly=True)


def writes(dtype: Any, ndim: int = 1) -> Any:
    """Return the type of an output array."""
    return types.Array(dtype, ndim, "C")


class Lanes(types.Type):
    """The numba type of `width` floats that are added and multiplied together."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.width))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if kind == lanes:
        return value
    empty, zero = ir.Constant(context.get_value_type(lanes), ir.Undefined), ir.IntType(32)(0)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.dtype), zero)
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(zero.type, lanes.width), None))


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Callable[..., Any]:
        return lambda a, b: a if isinstance(a, Lanes) else b if isinstance(b, Lanes) else None

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Float)
    @lower_builtin(function, types.Float, Lanes)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b = (_as_lanes(context, builder, value, kind, signature.return_type) for value, kind in pairs)
        return getattr(builder, instruction)(a, b, flags=FAST_MATH)


_define_operator(operator.add, "fadd")
_define_operator(operator.mul, "fmul")


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: Lanes) -> Any:
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, offset.type(lanes.width - 1))):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [offset]), context.get_value_type(lanes).as_pointer())


def vectors(dtype: Any, width: int) -> tuple[Any, Any]:
    """Return `load(array, offset)` and `splat(number)` for vectors of one type."""
    lanes = Lanes(dtype, width)

    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, array, values[0], values[1], lanes)
            return builder.load(address, align=dtype.bitwidth // 8)

        return lanes(array, types.intp), lower

    @intrinsic
    def splat(typing: Any, number: Any) -> Any:
        return lanes(number), lambda context, builder, _, values: _as_lanes(context, builder, values[0], number, lanes)

    return load, splat


@intrinsic
def store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write a vector into an array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], lanes)
        builder.store(values[2], address, align=lanes.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(array, types.intp, lanes), lower


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """Add up the lanes of a vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.get_value_type(lanes.dtype)
        name = f"llvm.vector.reduce.fadd.v{lanes.width}f{lanes.dtype.bitwidth}"
        reduce = cgutils.get_or_insert_function(builder.module, ir.FunctionType(number, [number, values[0].type]), name)
        return builder.call(reduce, [number(-0.0), values[0]], fastmath=FAST_MATH)

    return lanes.dtype(lanes), lower


@intrinsic
def claim(typing: Any, counter: Any) -> Any:
    """Return `counter[0]` and add one to it atomically, so that threads share out chunks of work."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), lower
