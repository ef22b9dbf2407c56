"""The engines beside the least that their work could take, on one thread."""

import re

import numpy as np

from sklearn_gctf.data.read.datasets import read_dataset
from sklearn_gctf.engines.base import Request
from sklearn_gctf.engines.sparse import ListEngine
from sklearn_gctf.jit import cache, machine
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.jit.buffers import aligned_zeros
from sklearn_gctf.jit.language import define
from sklearn_gctf.jit.translation import translate
from sklearn_gctf.losses import Beta
from sklearn_gctf.model import parse
from tests.benchmarks.harness import alternating, isolated, median_time, print_table, sweep_time, verdict
from tests.benchmarks.workloads import WORKS

UBER, MOVIELENS, _, MASKED, DENSE_CP, DENSE_TUCKER, DENSE_KL, *_ = WORKS


def gather_source(ndim, rank):
    row = " + ".join(f"load(z{n}, int64(cells[{n}, cell]) * {rank})" for n in range(ndim))
    return f"""\
load, splat = vectors(float64, {rank})
SIGNATURE = (writes(float64), reads(uint32, 2), {"reads(float64), " * ndim})

def kernel(out, cells, {", ".join(f"z{n}" for n in range(ndim))}):
    summed = splat(0.0)
    for cell in range(cells.shape[1]):
        summed = summed + ({row})
    store(out, 0, summed)
"""


def _listed(work):
    box = read_dataset("X", work.datasets["X"], work.masks.get("X", "stored")).box.to_list()
    product = parse(work.model)[0].product([z.shape for z in work.start.values()])
    requests = [Request(n, denominator=bool(work.masks)) for n in range(product.ndim)]
    return ListEngine(product, box, Beta(work.p), 1), box, requests


def sparse_pass(name):
    work = WORKS[name]()
    (engine, box, requests), operands = _listed(work), list(work.start.values())
    rows = [aligned_zeros(z.size, z.dtype) for z in operands]
    gather = cache.compiled(gather_source(len(rows), work.rank))
    arguments = np.zeros(work.rank), np.ascontiguousarray(box.cells).view(np.uint32), *rows
    return {
        "ours": median_time(lambda: [engine.sums(operands, request) for request in requests], 30) / len(requests),
        "limit": median_time(lambda: gather(*arguments), 30),
    }


def dense_sweep(name):
    work = WORKS[name]()
    x = work.datasets["X"].reshape(-1, work.datasets["X"].shape[-1])
    left, right, xhat = np.ones((len(x), work.rank)), np.ones((x.shape[1], work.rank)), np.empty_like(x)

    def products():
        for _ in range(2 * work.p):
            np.dot(left, right.T, out=xhat)
        return x @ right, left.T @ x

    with serial_blas():
        return {
            "ours": sweep_time(lambda n: work.fit(n, n_threads=1), 1, 30)[0]["sweep"],
            "limit": median_time(products, 9),
        }


def vector_share():
    """Count the multiplications in the assembly of Uber's kernels, and those on vector registers."""
    engine, _, requests = _listed(WORKS[UBER]())
    target, sources = machine.target_machine(), [engine.source(own) for own in requests]
    modules = (machine.optimise(translate(own, define(own), "inspected", False), target) for own in sources)
    assembly = "".join(map(target.emit_assembly, modules))
    lines = re.findall(r"^\s*(?:v?mul[ps]d|vfn?madd\w+|fmul|fmla|fmadd)\s.*", assembly, re.MULTILINE)
    return sum(bool(re.search(r"pd\s|\.2d", line)) for line in lines), len(lines)


def rows():
    for measure, names, limit in [
        (sparse_pass, [UBER, MOVIELENS, MASKED], "a pass; gathering each cell's rows"),
        (dense_sweep, [DENSE_CP, DENSE_TUCKER, DENSE_KL], "a sweep; its large GEMMs"),
    ]:
        for name in names:
            (times,) = alternating((measure, name))
            ratio = times["ours"] / times["limit"]
            yield (
                name,
                limit,
                f"{times['ours'] * 1e3:.3g} / {times['limit'] * 1e3:.3g}",
                f"{ratio:.2f} ({verdict(ratio <= 2)})",
            )


def main():
    print_table("The limit, on one thread. Target: within 2 times.", ["work", "ours; the limit", "ms", "ratio"], rows())
    print(
        "\nIn the assembly of Uber's kernels, {} of {} multiplications are vector ones.".format(*isolated(vector_share))
    )
