"""A compiled kernel does what its source does as plain Python, and what the compiler cannot do is refused."""

import re

import numpy as np
import pytest

from sklearn_gctf.jit import machine
from sklearn_gctf.jit.cache import compiled
from sklearn_gctf.jit.language import define, interpreted
from sklearn_gctf.jit.translation import translate
from sklearn_gctf.solvers.multiplicative import update_source

pytestmark = pytest.mark.kernels

HEAD = """
load, splat = vectors(real, 4)
SIGNATURE = (writes(float64, 2), reads(real), reads(uint32), reads(int32), int64, real)
def kernel(out, x, unsigned, signed, n, a):
"""

BODIES = {
    "arithmetic": """
    for i in range(len(x)):
        out[0, i] = -x[i] * a + (x[i] - 1) / 3 + abs(x[i]) ** 1.5 + sqrt(abs(x[i]))
        out[1, i] = int64(unsigned[i]) // n + int64(unsigned[i]) % n + (int64(unsigned[i]) >> 3 & 5 | 8) + signed[i] / n
    """,
    "a NaN in choices": """
    for i in range(len(x)):
        out[0, i] = max(x[i], a) + min(a, x[i], real(0))
        out[1, i] = (1 if x[i] != x[i] else 2) + (4 if x[i] < 0 or (i > 3 and x[i] >= a) else 0)
    """,
    "guarded reads": """
    for i in range(len(x)):
        out[0, i] = (i + 1 < len(x) and i > 0 and x[i + 1] > x[i - 1]) + 2 * (i + 2 >= len(x) or x[i + 2] > 0)
        out[1, i] = (x[i + 3] if i + 3 < len(x) else 1) + (0.5 if signed[i] == 0 else 60 // signed[i])
    """,
    "loops and branches": """
    count, has_seen = 0, False
    for i in range(1, len(x), 2):
        k = 0
        while True:
            k += 1
            if k * k > i:
                break
            elif k == 2:
                has_seen |= i > 6
            else:
                count += x[i] > 0
        out[0, i], out[1, i] = k + count, has_seen
    """,
    "slices, rows and swaps": """
    row = out[1]
    for start in range(0, out.shape[1], 5):
        part = x[start : start + 5]
        row[start], out[0, start] = len(part), part[len(part) - 1]
    row[0], row[1] = row[1], row[0]
    """,
    "vectors": """
    summed = splat(a)
    for start in range(3, 9):
        prefetch(x, start + 1000)
        summed = summed + x[0] * load(x, start) * (load(x, 4) - splat(real(2)))
    store(out[0], 2, summed)
    out[1, 0] = total(summed)
    """,
}


def arguments(dtype):
    x = np.array([1.5, np.nan, -2, 0, 3, -0.25, 7, 0.5, -1, 2, 4, -3], dtype)
    large = np.arange(12, dtype=np.uint32) * 390_000_000
    return [np.zeros((2, 12)), x, large, np.arange(-6, 6, dtype=np.int32), 7, np.dtype(dtype).type(0.5)]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", BODIES)
def test_it_agrees_with_python(name, dtype):
    source, ours, theirs = f"real = {dtype}{HEAD}{BODIES[name]}", arguments(dtype), arguments(dtype)
    compiled(source)(*ours)
    interpreted(source)(*theirs)
    assert np.nan_to_num(theirs[0]).any(axis=1).all()
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-6 if dtype == "float32" else 1e-14)


def checking_bounds(body, symbol):
    source = f"real = float64{HEAD}{body}"
    names = define(source)
    return machine.load_kernel(machine.machine_code(translate(source, names, symbol, True)), symbol, names["SIGNATURE"])


def test_a_condition_guards_the_reads_after_it():
    checking_bounds(BODIES["guarded reads"], "guarded")(*arguments("float64"))
    with pytest.raises(IndexError):
        checking_bounds("    out[0, 0] = n > 0 and x[len(x)] > 0", "unguarded")(*arguments("float64"))


@pytest.mark.parametrize(
    "line",
    [
        "return",
        "out[0, 0] = sum(x)",
        "out[0, 0] = x.size",
        "y = x[1:]",
        "n = 0.5",
        "for i in range(3, 0, -1): n = i",
        "for i in range(3): n = i\n    else: n = 0",
        "for i in range(a): n = i",
        "x[0] = 1",
        "store(x, 0, splat(a))",
        "n = claim(signed)",
        "a = x[a]",
        "a = x[0, 0]",
        "a = total(load(signed, 0))",
        "a = real(a, a)",
        "n = 99999999999999999999",
        "a = 'text'",
        "a = prefetch(x, 0)",
        "a, n = 1, 2, 3",
        "if n: y = 1.0\n    a = y",
        "len = 3\n    n = len(x)",
    ],
)
def test_what_it_cannot_translate_is_refused(line):
    with pytest.raises(NotImplementedError, match="kernel"):
        compiled(f"real = float64{HEAD}    {line}")


@pytest.mark.parametrize(
    "line, error",
    [
        ("out[0, 0] = n // signed[6]", ZeroDivisionError),
        ("out[0, 0] = n % signed[6]", ZeroDivisionError),
        ("out[0, 0] = (n - 9223372036854775807 - 8) // signed[5]", OverflowError),
        ("out[0, 0] = x[int64(x[1])]", OverflowError),
        ("out[0, 0] = n >> signed[0]", OverflowError),
        ("for i in range(0, 3, signed[6]): out[0, 0] = i", NotImplementedError),
        ("for i in range(3, 0, signed[5]): out[0, 0] = i", NotImplementedError),
    ],
)
def test_what_would_crash_or_hang_the_process_raises_an_error(line, error):
    with pytest.raises(error, match="kernel"):
        compiled(f"real = float64{HEAD}    {line}")(*arguments("float64"))


@pytest.mark.parametrize(
    "position, wrong",
    [
        (0, np.zeros(24)),
        (0, np.broadcast_to(np.zeros((2, 12)), (2, 12))),
        (1, np.zeros(24)[::2]),
        (1, [0.0]),
        (2, np.arange(12)),
    ],
)
def test_an_array_of_another_kind_never_reaches_machine_code(position, wrong):
    given = arguments("float64")
    given[position] = wrong
    with pytest.raises(TypeError, match=f"Argument {position}"):
        compiled(f"real = float64{HEAD}{BODIES['vectors']}")(*given)


def test_short_integers_are_widened_for_a_kernel_that_only_reads_them():
    kernel = compiled("SIGNATURE = (writes(int64), reads(int64))\ndef kernel(out, x): out[0] = x[1] * x[1]")
    out = np.zeros(1, np.int64)
    kernel(out, np.array([0, 2**20], np.int32))
    assert out[0] == 2**40
    with pytest.raises(TypeError, match="Argument 0"):
        kernel(out.astype(np.int32), out)


def powers_called(source):
    code = machine.optimise(translate(source, define(source), "inspected", False), machine.target_machine())
    return set(re.findall(r"call .*@([\w.]*pow)", str(code)))


def test_a_power_is_taken_only_where_it_is_needed():
    guarded = "    y = x[0]\n    if a != 1:\n        y = y**a\n    out[0, 0] = y"
    assert powers_called(f"real = float64{HEAD}{guarded}") == {"pow"}  # `llvm.pow` would be moved out of the branch
    assert [powers_called(update_source(exponent)) for exponent in (1.0, 0.5, 0.4)] == [set(), set(), {"pow"}]
