"""One gradient of the logistic loss, beside PyTorch's autograd and beside the bare GEMMs or gathers."""

import numpy as np
import pandas as pd

from sklearn_gctf import CoupledTensorFactorizer, Table
from sklearn_gctf.data.boxes.zero_sample import ZeroSample, sample_size
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.data.statistics import link_counts
from sklearn_gctf.fit.formulation import Formulation
from sklearn_gctf.fit.setup import read_setup
from sklearn_gctf.fit.starts import Starts
from sklearn_gctf.jit import cache
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.jit.buffers import aligned_zeros
from sklearn_gctf.solvers.coordinates import Coordinates
from tests.benchmarks.harness import DATA, alternating, median_time, print_table, race_row, verdict
from tests.benchmarks.limit import gather_source

GPCR, CORA, UMLS = "GPCR, dense, rank 30", "Cora, sampled zeros, rank 30", "UMLS, complex, rank 61"
REPEATS = {GPCR: 2000, CORA: 40, UMLS: 40}


def _formulated(name, n_threads=None):
    """Return the presets' objective, with its biases and ridges, and a start."""
    if name == GPCR:
        data, options = pd.read_csv(DATA / "gpcr" / "binds.csv.gz", index_col=0).to_numpy(float), {"modes": ("a", "b")}
    elif name == CORA:
        data, options = Table(pd.read_csv(DATA / "cora" / "edges.csv.gz"), {"a": "a", "b": "a"}, symmetric=True), {}
    else:
        facts = pd.read_csv(DATA / "umls.csv.gz").query("part == 'train'")
        data, options = Table(facts, {"head": "e", "relation": "k", "tail": "e"}), {"model": "complex", "rank": 61}
    settings = CoupledTensorFactorizer(**{"rank": 30, **options}, loss="logistic", n_threads=n_threads)._settings()
    formulation = Formulation(read_setup(Given(data), None, settings, {}), settings, 0)
    return formulation, Starts(formulation, 0, None).drawn(0).factors


def _sample(formulation):
    box = formulation.datasets["X"].local
    sample = ZeroSample.of(box.summary, link_counts(box), sample_size(box.summary), 0)
    return sample.with_links(box, list(map(np.arange, box.shape)))


def _result(name, gradient):
    np.empty(31 * 2**20, np.uint8)  # as a fit does, so that glibc keeps the temporaries of either side
    loss, norm = gradient()
    return {"seconds": median_time(gradient, REPEATS[name]), "loss": loss, "norm": norm()}


def ours(name, n_threads=None):
    formulation, factors = _formulated(name, n_threads)
    coordinates = Coordinates(formulation.objective, factors)

    def gradient():
        # Views are new objects, so nothing of the last gradient is remembered.
        found, loss = coordinates.gradient({key: own[...] for key, own in factors.items()})
        return loss, lambda: float(np.linalg.norm(found))

    with serial_blas():
        return _result(name, gradient)


def autograd(name):
    import torch

    formulation, start = _formulated(name)
    z, ridges = {key: torch.tensor(own, requires_grad=True) for key, own in start.items()}, formulation.objective.ridges
    values, weights = torch.tensor(formulation.datasets["X"].local.to_dense().values), None
    if name == CORA:
        listed, weights = _sample(formulation)
        (a, b), values, weights = torch.tensor(listed.cells).long(), torch.tensor(listed.values), torch.tensor(weights)

    def scores():
        if name == GPCR:
            return z["a"] @ z["b"].T + (z["a_bias"][:, None] + z["intercept"]) + z["b_bias"]
        if name == CORA:
            rows, bias = z["a"], z["a_bias"]
            return (rows.index_select(0, a) * rows.index_select(0, b)).sum(1) + bias[a] + bias[b] + z["intercept"]
        entities, relations = (torch.complex(z[f"{mode}_real"], z[f"{mode}_imag"]) for mode in "ek")
        left, right = (torch.view_as_real(own).flatten(-2) for own in (entities[:, None] * relations, entities))
        return left @ right.T + (z["head_bias"][:, None] + z["k_bias"] + z["intercept"])[..., None] + z["tail_bias"]

    def gradient():
        loss = torch.nn.functional.binary_cross_entropy_with_logits(scores(), values, weights, reduction="sum")
        loss = loss + sum(ridge / 2 * z[key].square().sum() for key, ridge in ridges.items())
        found = torch.autograd.grad(loss, list(z.values()))
        return loss.item(), lambda: float(sum(own.square().sum() for own in found) ** 0.5)

    return _result(name, gradient)


def bare(name):
    """A pass for the scores and one for each side, on one thread."""
    if name == CORA:
        cells = np.ascontiguousarray(_sample(_formulated(name)[0])[0].cells).view(np.uint32)
        gather, rows = cache.compiled(gather_source(2, 32)), aligned_zeros(32 * int(cells.max() + 1), np.dtype(float))
        return {"seconds": 3 * median_time(lambda: gather(np.zeros(32), cells, rows, rows), REPEATS[name])}
    height, width, rank = (223, 95, 32) if name == GPCR else (135 * 46, 135, 128)
    left, right, tile = np.ones((height, rank)), np.ones((width, rank)), np.empty((height, width))
    by_left, by_right = np.empty_like(left), np.empty_like(right)

    def products():
        np.dot(np.dot(left, right.T, out=tile), right, out=by_left)
        np.dot(tile.T, left, out=by_right)

    with serial_blas():
        return {"seconds": median_time(products, REPEATS[name])}


def rows():
    for name in REPEATS:
        we, they, alone, least = alternating((ours, name), (autograd, name), (ours, name, 1), (bare, name))
        np.testing.assert_allclose([we["loss"], we["norm"]], [they["loss"], they["norm"]], rtol=1e-9)
        ratio = alone["seconds"] / least["seconds"]
        yield (
            name,
            *race_row(1e3 * we["seconds"], 1e3 * they["seconds"], 3),
            f"{alone['seconds'] * 1e3:.3g} / {least['seconds'] * 1e3:.3g}",
            f"{ratio:.1f} (2: {verdict(ratio <= 2)})",
        )


def main():
    header = [
        "work",
        "ms, ours / PyTorch's",
        "times faster (target)",
        "ms on one thread, ours / bare",
        "ratio (target)",
    ]
    print_table(__doc__, header, rows())
