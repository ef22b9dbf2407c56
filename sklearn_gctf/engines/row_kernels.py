"""The kernels of `LeastSquares`. Each finds one vector for each entity, from its row `z` and its cells."""

import functools
import textwrap

_AHEAD = 12  # cells, whose rows are asked for early


def _indent(code: str, levels: int) -> str:
    return textwrap.indent(code, "    " * levels).lstrip()


@functools.cache
def row_kernel(task: str, n_others: int, width: int, dtype: str, has_zeros: bool) -> str:
    """Return the kernel for each row's "gradient", its "curvature", or the step that would "solve" it."""
    others = range(n_others)
    # A later cell's rows are fetched early, up to four cache lines of each.
    per_line = 16 if dtype == "float32" else 8
    fetches = (
        f"prefetch(rows{n}, int64(entities{n}[later]) * {width} + {at})"
        for n in others
        for at in range(0, min(width, 4 * per_line), per_line)
    )
    # A cell's score is `design . z`, where `design` is the entrywise product of its other entities' rows.
    each_cell = f"""\
for cell in range(starts[row], starts[row + 1]):
    later = min(cell + {_AHEAD}, len(entities0) - 1)
    {"; ".join(fetches)}
    x, weight = values[min(cell, len(values) - 1)], weights[min(cell, len(weights) - 1)]
    design = {" * ".join(f"load(rows{n}, int64(entities{n}[cell]) * {width})" for n in others)}"""

    def of_zeros(vector: str, result: str) -> str:
        """Multiply a vector by the Gram matrix. Two sums run side by side, so that neither waits."""
        return f"""\
{result}, odd = splat(zero), splat(zero)
store(scratch, 0, {vector})
for k in range(0, {"rank" if has_zeros else 0}, 2):
    {result} = {result} + scratch[k] * load(constants, k * {width})
    odd = odd + scratch[k + 1] * load(constants, (k + 1) * {width})
{result} = {result} + odd"""

    # The Gram matrix has counted every cell as a zero of weight `as_zero`, which each listed cell takes back.
    tasks = {
        "gradient": f"""\
{of_zeros("z", "result_row")}
loss += 0.5 * total(result_row * z)
{each_cell}
    xhat = total(design * z)
    residual = xhat - x
    result_row = result_row + (weight * residual - as_zero * xhat) * design
    loss += 0.5 * (weight * residual * residual - as_zero * xhat * xhat)""",
        "curvature": f"""\
result_row = diagonal
{each_cell}
    result_row = result_row + (weight - as_zero) * design * design""",
        # The twin of `_conjugate_gradients` in the alternating solver.
        "solve": f"""\
{of_zeros("z", "gradient")}
curvature = diagonal + ridges
{each_cell}
    gradient = gradient + ((weight - as_zero) * total(design * z) - weight * x) * design
    curvature = curvature + (weight - as_zero) * design * design
store(scratch, 0, curvature)
for k in range({width}):
    scratch[k] = one / scratch[k] if scratch[k] > zero else zero
inverse, residuals = is_free * load(scratch, 0), ridges * (centre - z) - gradient
direction = inverse * residuals
size = total(residuals * direction)
for _ in range(n_steps):
    {_indent(of_zeros("direction", "change"), 1)}
    change = change + ridges * direction
    {_indent(each_cell, 1)}
        change = change + (weight - as_zero) * total(design * direction) * design
    bend = total(direction * change)
    length = size / bend if bend > zero else zero
    result_row, residuals = result_row + length * direction, residuals - length * change
    before, size = size, total(residuals * inverse * residuals)
    direction = inverse * residuals + (size / before if before > zero else zero) * direction""",
    }
    names = ", ".join(f"{name}{n}" for name in ("entities", "rows") for n in others)
    return f"""\
real = {dtype}
load, splat = vectors(real, {width})
SIGNATURE = (
    writes(int64), writes(float64), writes(real), writes(real), int64, int64, reads(real), reads(uint8), reads(int64),
    reads(int64), *[reads(real)] * 3, *[reads(int32)] * {n_others}, *[reads(real)] * {n_others},
)

def kernel(
    counter, losses, out, scratch, rank, n_steps, constants, present, chunks, starts, values, weights, current, {names}
):
    one, zero, as_zero = real(1), real(0), real({int(has_zeros)})
    diagonal, is_free = load(constants, {width * width}), load(constants, {(width + 1) * width})
    ridges, centre = load(constants, {(width + 2) * width}), load(constants, {(width + 3) * width})
    chunk = claim(counter)
    while chunk < len(chunks) - 1:
        loss = 0.0
        for row in range(chunks[chunk], chunks[chunk + 1]):
            z, result_row = load(current, row * {width}), splat(zero)
            if present[row]:
                {_indent(tasks[task], 4)}
            store(out, row * {width}, result_row)
        losses[chunk] = loss
        chunk = claim(counter)
"""
