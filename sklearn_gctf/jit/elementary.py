"""`log` and `exp` without calls or branches, so that a loop over them is vectorised.

numba vectorises the library's only with Intel's SVML, which its wheels lack. These are accurate to a
few units in the last place, and keep a NaN a NaN.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.extending import intrinsic

_INT32 = ir.IntType(32)


class _Format(NamedTuple):
    mantissa: int
    bias: int
    log_terms: int
    exp_terms: int


_FORMATS = {32: _Format(23, 127, 5, 8), 64: _Format(52, 1023, 10, 14)}


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    result = x.type(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = builder.fadd(builder.fmul(result, x), x.type(coefficient))
    return result


@intrinsic
def log(typing: Any, number: Any) -> Any:
    """Return the logarithm of a positive, normal float."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x,), form, integer = values, _FORMATS[number.bitwidth], ir.IntType(number.bitwidth)
        bits, shift = builder.bitcast(x, integer), integer(form.mantissa)
        # x = m * 2**e with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)).
        root_of_half = integer(int((form.bias - 2 + math.sqrt(2)) * 2**form.mantissa))
        e = builder.ashr(builder.sub(bits, root_of_half), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, shift)), x.type)
        s = builder.fdiv(builder.fsub(m, x.type(1)), builder.fadd(m, x.type(1)))
        series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(form.log_terms)])
        of_e = builder.fmul(builder.sitofp(builder.trunc(e, _INT32), x.type), x.type(math.log(2)))
        is_finite = builder.fcmp_ordered("<", x, x.type(math.inf))
        return builder.select(is_finite, builder.fadd(of_e, builder.fmul(s, series)), x)

    return number(number), lower


@intrinsic
def exp(typing: Any, number: Any) -> Any:
    """Return `e ** x`, held within the range of normal floats."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x,), form, integer = values, _FORMATS[number.bitwidth], ir.IntType(number.bitwidth)
        largest = (form.bias - 2) * math.log(2)
        held = builder.select(builder.fcmp_ordered("<", x, x.type(largest)), x, x.type(largest))
        held = builder.select(builder.fcmp_ordered(">", held, x.type(-largest)), held, x.type(-largest))
        # x = k log 2 + r. Adding the bias first makes truncation round to the nearest k.
        in_bits = builder.fmul(held, x.type(1 / math.log(2)))
        biased = builder.fptosi(builder.fadd(in_bits, x.type(form.bias + 0.5)), _INT32)
        k = builder.sitofp(builder.sub(biased, _INT32(form.bias)), x.type)
        r = builder.fsub(held, builder.fmul(k, x.type(math.log(2))))
        series = _polynomial(builder, r, [1 / math.factorial(n) for n in range(form.exp_terms)])
        power = builder.bitcast(builder.shl(builder.zext(biased, integer), integer(form.mantissa)), x.type)
        return builder.select(builder.fcmp_unordered("uno", x, x), x, builder.fmul(series, power))

    return number(number), lower
