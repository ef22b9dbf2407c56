"""Small models and data that many tests share."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sparse
import xarray
from hypothesis import HealthCheck, settings

from sklearn_gctf import Attributes, CoupledTensorFactorizer, Similarity
from sklearn_gctf.engines.choice import choose_route
from sklearn_gctf.engines.dense import unfolding
from tests import reference

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the real data in ../shared/data")

quick = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))

PAPER = {"solver": "mu", "prior": 0, "weights": 1}

MODELS = {
    "cp": "X[i, j, k] = A[i, r] * B[j, r] * C[k, r]",
    "tucker": "X[i, j, k] = A[i, p] * B[j, q] * C[k, r] * G[p, q, r]",
    "coupled cp": """X[i, j, k] = A[i, r] * B[j, r] * C[k, r]
                     Y[i, m] = A[i, r] * D[m, r]
                     Z[j, n] = B[j, r] * E[n, r]""",
    "coupled tucker": """X[i, j, k] = A[i, p] * B[j, q] * C[k, r] * G[p, q, r]
                         Y[i, m] = A[i, p] * E[m, p]
                         Z[j, n] = B[j, q] * F[n, q]""",
    "repeated": "X[i, h, k] = A[i, p] * R[k, p, s] * A[h, s]",
    "known": "X[i, j, k] = V[i, j] * A[i, r] * B[j, r] * C[k, r]",
    "train": "X[i, j, k, m] = A[i, p] * B[p, j, q] * C[q, k, r] * D[r, m]",
}
SUMS = {
    "biases": "X[i, j] = A[i, r] * B[j, r] + a[i] + b[j] + c[]",
    "scaled": "X[i, j] = A[i, r] * B[j, r] * c[]",
    "built rows": "X[i, j] = (A[i, r] + V[i, n] * W[n, r]) * (B[j, r] + V2[j, m] * Y[m, r]) + V[i, n] * w[n] + c[]",
    "offset": "X[i, j, k] = A[i, r] * B[j, r] * C[k, r] + V[i, j] * w[k] + V2[i, j] * d[] + c[]",
    "tucker with biases": "X[i, j, k] = A[i, p] * B[j, q] * C[k, r] * G[p, q, r] + a[i] + b[k] + c[]",
    "two networks": "X[i, j, k] = A[i, p] * R[k, p, q] * B[j, q] + C[i, s] * D[j, r] * G[s, r] * e[k]",
    "pairwise": "X[i, j, k] = A[i, r] * B[j, r] + A[i, r] * C[k, r] + D[j, p] * E[k, p]",
    "wide bracket": "X[i, j] = V[i, j] * (A[i, r] * B[j, r] + c[]) + F[i, j] * d[]",
    "cell attributes": "X[i, j] = V[i, j, n] * w[n] + V2[i, m] * W[m, j] + a[i]",
    "two hops": "X[i, j] = (A[i, r] + V[i, n] * V2[n, m] * W[m, r]) * B[j, r]",
    "repeated": "X[i, h] = (A[i, r] + V[i, n] * W[n, r]) * (A[h, r] + V[h, q] * W[q, r]) + a[i] + a[h]",
    "shared columns": """X[i, j, k] = A[i, r] * R[k, r] * B[j, r] + C[i, r] * R[k, r] * D[j, r] \
                      + A[i, r] * S[k, r] * D[j, r] + C[i, r] * S[k, r] * B[j, r] + b[j]""",
    "coupled": "X[i, j] = A[i, r] * B[j, r] + a[i]\n Y[i, k] = A[i, r] * C[k, r] + b[k]",
    "vector": "X[i] = V[i, n] * w[n] + c[]",
}
SIZES = {"i": 7, "h": 7, "j": 6, "k": 5, "m": 4, "n": 3, "p": 2, "s": 2, "q": 3, "r": 4}


def _uses(model):
    for line in model.strip().splitlines():
        for n, (name, indices) in enumerate(re.findall(r"(\w+)\[(.*?)\]", line)):
            yield n == 0, name, re.findall(r"\w+", indices)


def make_case(model, *, zeros=0.4, missing=0.0, sizes=SIZES, seed=0):
    """Return random datasets, a start and a rank for some equations. A factor named V or V2 is known."""
    random = np.random.default_rng(seed)
    datasets, start, rank, axes = {}, {}, {}, set()
    of_known = {index for _, name, indices in _uses(model) if name[0] == "V" for index in indices}
    for is_dataset, name, indices in _uses(model):
        shape = [sizes[index] for index in indices]
        if is_dataset:
            axes = set(indices)
            datasets[name] = random.uniform(0.5, 3, shape) * (random.random(shape) >= zeros)
            datasets[name][random.random(shape) < missing] = np.nan
        elif name[0] == "V":
            datasets.setdefault(name, random.uniform(0.5, 2, shape))
        else:
            start.setdefault(name, np.asarray(random.uniform(0.2, 1, shape)))
            rank.update({index: sizes[index] for index in indices if index not in axes})
    return datasets, start, {index: size for index, size in rank.items() if index not in of_known}


def forcing(route):
    """Return a `choose_route` that takes one kind of engine wherever it applies."""

    def forced(product, summary, loss):
        can_unfold = unfolding(product) is not None
        applies = {"list": True, "sparse": loss.closed_form or (loss.p < 2 and can_unfold), "dense": can_unfold}
        return route if applies[route] else choose_route(product, summary, loss)

    return forced


def paper_fit(model, datasets, start, rank, n_sweeps=4, masks=None, **options):
    settings = {**PAPER, "init": start, "max_iter": n_sweeps, "tol": 0, **options}
    return CoupledTensorFactorizer(rank, model=model, **settings).fit(datasets, masks=masks)


def assert_equals_reference(model, datasets, start, rank, p, n_sweeps=4, weights=1, given=None, masks=None):
    fitted = paper_fit(model, given or datasets, start, rank, n_sweeps, masks, p=p, weights=weights)
    expected = reference.fit(model, datasets, start, n_sweeps, p, weights)
    assert_same_factors(fitted.factors_, expected)
    assert fitted.loss_ == pytest.approx(reference.loss(model, datasets, expected, p, weights), rel=1e-9, abs=1e-11)


def assert_same_factors(actual, expected, rtol=1e-9):
    assert actual.keys() == expected.keys()
    for name, factor in expected.items():
        np.testing.assert_allclose(
            actual[name], factor, rtol=rtol, atol=1e-3 * rtol * np.abs(factor).max(), err_msg=name
        )


def assert_never_rises(curve):
    curve = np.array(curve)
    assert np.all(np.diff(curve) <= 1e-10 * np.abs(curve[:-1]) + 1e-11)


def _stored(x):
    observed = ~np.isnan(x)
    return sparse.COO(np.array(np.nonzero(observed)), x[observed], shape=x.shape), "stored"


# Each turns an array with NaN into a container and a mask that mean the same.
CONTAINERS = {
    "nan": lambda x: (x, None),
    "lists": lambda x: (x.tolist(), None),
    "masked array": lambda x: (np.ma.array(np.nan_to_num(x, nan=-5), mask=np.isnan(x)), None),
    "boolean mask": lambda x: (np.nan_to_num(x, nan=9), ~np.isnan(x)),
    "0/1 mask": lambda x: (np.nan_to_num(x, nan=np.inf), 1 - np.isnan(x)),
    "sparse mask": lambda x: (np.nan_to_num(x, nan=9), sparse.COO(~np.isnan(x))),
    "xarray": lambda x: (xarray.DataArray(x), None),
    "sparse with nan": lambda x: (sparse.COO(x), None),
    "nan fill": lambda x: (sparse.COO.from_numpy(x, fill_value=np.nan), None),
    "sparse, dense mask": lambda x: (sparse.COO(np.nan_to_num(x, nan=9)), ~np.isnan(x)),
    "sparse, sparse mask": lambda x: (sparse.COO(np.nan_to_num(x, nan=9)), sparse.COO(~np.isnan(x))),
    "stored": _stored,
    "scipy": lambda x: (scipy.sparse.coo_array(x), None),
}


def in_container(kind, datasets):
    pairs = {name: CONTAINERS[kind](x) for name, x in datasets.items()}
    return {n: pair[0] for n, pair in pairs.items()}, {n: pair[1] for n, pair in pairs.items() if pair[1] is not None}


def planted_counts(seed, shape=(40, 35, 30), rank=5):
    """Return Poisson counts of mean 1 from a CP model, and a fifth of the cells to hold out."""
    random = np.random.default_rng(seed)
    rates = np.einsum("ir,jr,kr->ijk", *(random.gamma(0.5, size=(n, rank)) for n in shape))
    return random.poisson(rates / rates.mean()), random.random(shape) < 0.2


def described_links(n=(60, 40), seed=0):
    """Return links whose log-odds follow attributes of the rows and similarities of the columns, with both tables."""
    random = np.random.default_rng(seed)
    drugs = pd.DataFrame({"size": random.normal(size=n[0]), "family": random.choice(["acid", "base", "salt"], n[0])})
    drugs = drugs.assign(idle=random.normal(size=n[0])).set_axis(
        pd.Index([f"d{i:03}" for i in range(n[0])], name="drug")
    )
    places, names = random.normal(size=(n[1], 2)), pd.Index([f"t{j:03}" for j in range(n[1])], name="target")
    odds = 3 * np.column_stack([drugs["size"], 2 * (drugs["family"] == "acid") - 1]) @ places.T - 2
    links = pd.DataFrame((random.logistic(size=n) < odds) * 1.0, drugs.index, names)
    return links, drugs, pd.DataFrame(np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 2), names, names)


def with_descriptions(links, drugs, targets):
    return {"binds": links, "chemistry": Attributes(drugs, "drug"), "sequence": Similarity(targets, "target")}


def noise_graph(n, density, undirected=True, seed=0):
    x = np.random.default_rng(seed).random((n, n)) < density
    return (np.triu(x, 1) | np.triu(x, 1).T if undirected else x) * 1.0


def ratings_with_friends(density=0.003, seed=0):
    """Return planted ratings with 15% observed, all of them, and a graph of users that says nothing about them."""
    random = np.random.default_rng(seed)
    tastes = random.gamma(2, size=(300, 3)) @ random.gamma(2, size=(3, 200))
    full = np.clip(3.5 + 0.8 * (tastes - tastes.mean()) / tastes.std() + random.normal(0, 0.5, tastes.shape), 0.5, 8)
    return np.where(random.random(full.shape) < 0.15, full, np.nan), full, noise_graph(300, density, seed=seed + 1)


def as_frame(x, columns, zeros=False):
    """List the non-zero cells of an array (NaN too), or with `zeros` its observed cells, as shuffled rows."""
    cells = np.nonzero(~np.isnan(x) if zeros else x != 0)
    frame = pd.DataFrame({**dict(zip(columns, cells, strict=True)), "value": x[cells]})
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)


def run_python(code, *arguments, **environment):
    """Run code in a fresh process, and return what it printed. A variable of None is unset."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    environment = {name: value for name, value in (os.environ | environment).items() if value is not None}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def huge_sparse(shape, n, seed=0):
    """A SciPy array can hold a shape whose size exceeds 2**63."""
    random = np.random.default_rng(seed)
    coords = tuple(random.integers(size, size=n) for size in shape)
    return scipy.sparse.coo_array((random.integers(1, 4, n).astype(float), coords), shape=shape)
