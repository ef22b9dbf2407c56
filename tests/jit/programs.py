"""Random programs in the language of kernels.

Their floats are small multiples of 1/16, so no order of a sum changes it, and no rounding can flip a comparison. What
rounds is only ever written to `rough`.
"""

import numpy as np

HEAD = """\
real = {dtype}
load, splat = vectors(real, 4)
SIGNATURE = (
    writes(float64, 2), writes(int64), writes(int32), writes(float64), writes(int64),
    reads(real), reads(real), reads(uint8), reads(uint32), reads(int32, 2), int64, real,
)
def kernel(out, whole, short, rough, counter, x, odd, small, large, signed, n, a):
    i, j, k, y, z, flag, v, row = 0, n, -3, 0.5, float64(a), n > 2, splat(a), out[1]
"""
TAIL = """\
    whole[8], whole[9], whole[10], whole[11], out[2, 0], out[2, 1] = i, j, k, flag, y, z
    store(out[2], 4, v)
"""


def arguments(dtype, random):
    """Return outputs that are zero, and inputs. `odd` has what is not finite, and `large` what is past an int32."""
    odd = random.choice([np.nan, np.inf, -np.inf, 0, 1.5, -2], 8).astype(dtype)
    outputs = np.zeros((3, 8)), np.zeros(12, np.int64), np.zeros(8, np.int32), np.zeros(8), np.zeros(1, np.int64)
    integers = (
        random.integers(256, size=8).astype(np.uint8),
        random.integers(2**32, size=8).astype(np.uint32),
        random.integers(-9, 9, (2, 8)).astype(np.int32),
    )
    x = (random.integers(-12, 12, 8) / 4).astype(dtype)
    return [*outputs, x, odd, *integers, int(random.integers(1, 6)), np.dtype(dtype).type(-1.25)]


# Each rule has its leaves, and then the forms that may nest. A name in braces is another rule.
RULES = {
    "whole": (
        ["i", "j", "k", "n", "{literal}", "len(x)", "out.shape[1]", "small[{place}]", "signed[1, {place}]"],
        [
            "({whole} + {whole})",
            "({whole} - {whole})",
            "({whole} * {literal})",
            "(-{whole})",
            "({whole} // {divisor})",
            "({whole} % {divisor})",
            "({whole} >> {index} * 10)",
            "({whole} & {whole})",
            "({whole} | {whole})",
            "({whole} + {flag})",
            "min({whole}, {whole})",
            "max({whole}, {whole}, {whole})",
            "({whole} if {condition} else {whole})",
            "int64({float})",
            "((large[{index}] - large[{index}] * 3) % 101)",
            "(small[{index}] + small[{index}] - 300)",
            "signed[{whole} & 1][{index}]",
            "len(x[{index} : {index} + {index}])",
            "len(x[{index} : {index}])",
            "short[{index}]",
            "claim(counter) % 5",
        ],
    ),
    "float": (
        ["y", "z", "a", "x[{place}]", "0.25", "-1.5", "row[{place}]"],
        [
            "({float} + {float})",
            "({float} - {index})",
            "({float} * ({index} - 3))",
            "({float} * {flag})",
            "(x[{index}] * x[{index}])",
            "(x[{index}] / -4)",
            "({index} / 8)",
            "(-{float})",
            "abs({float})",
            "min({float}, {index})",
            "max({float}, {float})",
            "real({float})",
            "({float} if {condition} else {index})",
            "total({vector})",
        ],
    ),
    "flag": (
        ["flag", "True", "(i < j)", "(odd[{place}] {sign} odd[{place}])"],
        [
            "({whole} {sign} {whole})",
            "({float} {sign} {float})",
            "({float} {sign} {index})",
            "(min(odd[{index}], odd[{index}], 1) {sign} max(0, odd[{index}]))",
            "({flag} and {flag})",
            "({flag} or {flag} or {flag})",
            "({flag} | {flag})",
            "({flag} & {flag})",
            "({flag} if {condition} else {flag})",
            "(k >= 0 and k < 8 and x[k] > 0)",
        ],
    ),
    "vector": (
        ["v", "load(x, {place} // 2)", "splat(a)"],
        [
            "({vector} + {vector})",
            "({vector} - x[{index}])",
            "(load(x, 1) * load(x, {index} // 2))",
            "(-{vector})",
            "({vector} if {condition} else {vector})",
        ],
    ),
    "condition": (["flag", "j", "y", "odd[{place}]"], ["{flag}", "({whole} and {float})", "({flag} or {whole})"]),
    "index": (["{place}"], ["({whole} % 8)", "({whole} & 7)"]),
    "divisor": (["3", "-4", "n", "(-n)"], ["({whole} | 1)"]),
    "range": (["n", "1, 7, 2", "-2, n"], ["{index}, {index}", "{index} - 4, {index}, {index} + 1"]),
    "place": ([*"01234567"], []),
    "literal": (["0", "1", "2", "7", "-1", "-5"], []),
    "sign": (["<", "<=", ">", ">=", "==", "!="], []),
    "name": (["i", "j", "k"], []),
    # The remainders and the bounds keep what loops add up from growing.
    "statement": (
        [
            "{name} = {whole} % 23 - 11",
            "i, j = j, i",
            "i = k = {index}",
            "{name} += {flag}",
            "y = max(min({float}, 8.0), -8.0)",
            "y, z = z, y",
            "z = {index}",
            "flag = {flag}",
            "flag |= {flag}",
            "v = load(x, {index} // 2) - splat({index})",
            "out[0, {index}] += {float}",
            "row[{index}], row[{index}] = y, {index}",
            "whole[{index}] = {whole}",
            "whole[claim(counter) % 8] -= {whole}",
            "short[{index}] = {whole} % 50",
            "store(out[0], {index} // 2, {vector})",
            "prefetch(x, {whole})",
            "rough[{index}] = sqrt(abs({float})) + log(1 + abs({float})) + exp(-abs({float})) + abs({float}) ** 1.5",
            "rough[{index}] = {whole} / {divisor}",
            "rough[{index}] = odd[{index}]",
        ],
        [
            "if {condition}:\n{block}",
            "part{depth} = x[{index} // 2 : 20]\nout[0, 7] += part{depth}[len(part{depth}) - 1] + part{depth}[2]",
            "if {condition}:\n{block}\nelif {condition}:\n{block}\nelse:\n{block}",
            "if {condition}:\n    fresh = {index}\nelse:\n    fresh = 9\nwhole[0] += fresh",
            "for {name} in range({range}):\n{block}",
            "for {name} in range({range}):\n{block}\n    if {condition}:\n        break\n{block}",
            "left{depth} = 3\nwhile left{depth} and {condition}:\n    left{depth} -= 1\n{block}",
        ],
    ),
}

# Valid Python that lies at the edge of the language, or just past it. Each may be refused, but never mistranslated.
NEAR_MISSES = [
    "for i in range(3, 0, -1):\n    whole[0] += i",
    "for i in range(3, 0, -n):\n    whole[0] += i",
    "for i in range({range}):\n{block}\nelse:\n    whole[0] += 1",
    "while False:\n{block}\nelse:\n    whole[0] += 1",
    "for i in range({range}):\n    if {condition}:\n        continue\n{block}",
    "whole[{index}] = {whole} or {whole}",
    "whole[{index}] = 2 and 3",
    "whole[{index}] = (x[0] < 9) + (x[1] < 9)",
    "k = x[0] < 9\nwhole[0], k = k + k, 0",
    "whole[{index}] = 1 < {index} < 5",
    "whole[{index}] = {index} ** 2 // 3",
    "whole[{index}] = {whole} << 2 ^ 5",
    "whole[{index}] = not {whole}",
    "whole[{index}] = abs({whole})",
    "short[{index}] = {float}",
    "out[0, {index}] = {float} // 2 + {float} % 2",
    "out[0, 0] = x[-1]",
    "out[0] = 2.5",
    "out[0, 1:3] = 2.5",
    "out[0, 0] = len(x[::2]) + len(x[2:]) + len(out[0:1])",
    "out[0, 0] = min(x[0], x[1], key=abs)",
    "out[0, 0] = max(x)",
    "other = x\nif n < 0:\n    other = odd\nout[0, 0] = other[0]",
    "other = out[0]\nfor i in range(2):\n    other[i] += 1\n    other = out[1]",
    "w = v\nw += 1\nout[0, 0] = total(v)",
    "w = v\nw = a\nout[0, 0] = total(w)",
    "out[0, 0] = total(a if n > 0 else v)",
    "for late in range(2):\n{block}\nwhole[0] = late",
    "pair = i, j\nwhole[0] = pair[1]",
    "rough[0], rough[1], rough[2] = log(0.0 * y), exp(800.0), log(-1.0)",
    "whole[0] = x[0] < 9 if n > 0 else 5",
]


class Writer:
    """Expands the rules at random."""

    def __init__(self, random):
        self._random = random

    def program(self, dtype, near_miss=None):
        """Return some source, which ends by writing out its variables."""
        statements = [self._expand("{statement}", 3) for _ in range(8)]
        if near_miss is not None:
            statements.insert(self._random.integers(4, 9), self._expand(near_miss, 1))
        return HEAD.format(dtype=dtype) + _indented(statements) + "\n" + TAIL

    def _expand(self, form, depth):
        while "{" in form:
            before, _, rest = form.partition("{")
            rule, _, after = rest.partition("}")
            form = before + self._instance(rule, depth) + after
        return form

    def _instance(self, rule, depth):
        if rule == "depth":
            return str(depth)
        if rule == "block":
            return _indented([self._instance("statement", depth - 1) for _ in range(self._random.integers(1, 3))])
        leaves, nested = RULES[rule]
        is_statement = rule == "statement"
        if nested and depth > 0 and self._random.random() < (0.4 if is_statement else 0.75):
            return self._expand(self._random.choice(nested), depth if is_statement else depth - 1)
        return self._expand(self._random.choice(leaves), 2 if is_statement else 0)


def _indented(statements):
    return "\n".join("    " + line for statement in statements for line in statement.splitlines())
