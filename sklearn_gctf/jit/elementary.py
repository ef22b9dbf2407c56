"""`log` and `exp` without calls or branches, so that a loop over them is vectorised.

They are accurate to a few units in the last place, and keep a NaN a NaN.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir

_INT32 = ir.IntType(32)
_FUSED = ("contract",)


class _Format(NamedTuple):
    integer: Any  # of the same size
    mantissa: int  # its bits
    bias: int  # of the exponent
    log_terms: int  # of the series, for full precision
    exp_terms: int


_FORMATS = {"float": _Format(_INT32, 23, 127, 5, 8), "double": _Format(ir.IntType(64), 52, 1023, 10, 14)}


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Pair the terms up, level by level (Estrin's scheme): in Horner's, each step would wait for the last."""
    terms = [x.type(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        paired = [builder.fadd(builder.fmul(high, x, flags=_FUSED), low, flags=_FUSED) for low, high in pairs]
        left_over = terms[2 * len(paired) :]
        terms = paired + left_over
        x = builder.fmul(x, x)
    return terms[0]


def log(builder: Any, x: Any) -> Any:
    """Return the logarithm of x, or of the least normal float if that is more."""
    form = _FORMATS[str(x.type)]
    least = x.type(2.0 ** (1 - form.bias))
    x = builder.select(builder.fcmp_ordered("<", x, least), least, x)
    bits, shift = builder.bitcast(x, form.integer), form.integer(form.mantissa)
    # x = m * 2**e with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)).
    root_of_half = form.integer(int((form.bias - 2 + math.sqrt(2)) * 2**form.mantissa))
    e = builder.ashr(builder.sub(bits, root_of_half), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(e, shift)), x.type)
    s = builder.fdiv(builder.fsub(m, x.type(1)), builder.fadd(m, x.type(1)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(form.log_terms)])
    of_e = builder.fmul(builder.sitofp(builder.trunc(e, _INT32), x.type), x.type(math.log(2)))
    # Infinity and NaN pass through as they are.
    is_finite = builder.fcmp_ordered("<", x, x.type(math.inf))
    return builder.select(is_finite, builder.fadd(of_e, builder.fmul(s, series, flags=_FUSED), flags=_FUSED), x)


def exp(builder: Any, x: Any) -> Any:
    """Return `e ** x`, held within the range of normal floats."""
    form = _FORMATS[str(x.type)]
    largest = (form.bias - 2) * math.log(2)
    # Clip x to [-largest, largest].
    held = builder.select(builder.fcmp_ordered("<", x, x.type(largest)), x, x.type(largest))
    held = builder.select(builder.fcmp_ordered(">", held, x.type(-largest)), held, x.type(-largest))
    # x = k log 2 + r. Adding the bias first makes truncation round to the nearest k.
    in_bits = builder.fmul(held, x.type(1 / math.log(2)), flags=_FUSED)
    biased = builder.fptosi(builder.fadd(in_bits, x.type(form.bias + 0.5), flags=_FUSED), _INT32)
    k = builder.sitofp(builder.sub(biased, _INT32(form.bias)), x.type)
    r = builder.fsub(held, builder.fmul(k, x.type(math.log(2)), flags=_FUSED), flags=_FUSED)
    # e**x = e**r * 2**k: a Taylor series, times a float whose exponent bits are k.
    series = _polynomial(builder, r, [1 / math.factorial(n) for n in range(form.exp_terms)])
    power = builder.bitcast(builder.shl(builder.zext(biased, form.integer), form.integer(form.mantissa)), x.type)
    return builder.select(builder.fcmp_unordered("uno", x, x), x, builder.fmul(series, power))
