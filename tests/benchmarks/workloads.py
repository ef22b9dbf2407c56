"""The data, models and starts that the benchmarks share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy.sparse

from tests import reference
from tests.benchmarks.harness import DATA

MATRIX = "X[i, j] = A[i, r] * B[j, r]"
CP = "X[i, j, k] = A[i, r] * B[j, r] * C[k, r]"
TUCKER = "X[i, j, k] = A[i, p] * B[j, q] * C[k, r] * G[p, q, r]"
UBER_CP = "X[w, h, d, i, j] = W[w, r] * H[h, r] * D[d, r] * I[i, r] * J[j, r]"
HOOD_SCHEIN = "X[w, h, d, i, j] = W[w, r] * H[h, r] * D[d, r] * I[i, k, r] * J[j, k, r]"
UCLAF_CP = f"{CP}\nY[i, m] = A[i, r] * D[m, r]\nZ[j, n] = B[j, r] * E[n, r]"
UCLAF_TUCKER = f"{TUCKER}\nY[i, m] = A[i, p] * E[m, p]\nZ[j, n] = B[j, q] * F[n, q]"
TASTES = 20


@dataclass
class Work:
    model: str
    datasets: dict
    rank: object
    p: float
    masks: dict = field(default_factory=dict)

    def __post_init__(self):
        """Draw one start for both sides, at the scale of the data."""
        random, self.start = np.random.default_rng(0), {}
        for name, (axes, [(_, terms)]) in reference.parse(self.model).items():
            x = self.datasets[name]
            sizes = dict(zip(axes, x.shape, strict=True))
            latent = list(dict.fromkeys(i for _, indices in terms for i in indices if i not in axes))
            ranks = list(self.rank.values()) if isinstance(self.rank, dict) else [self.rank] * len(latent)
            sizes |= dict(zip(latent, ranks, strict=True))
            mean = (x.data.sum() / np.prod(x.shape, dtype=float)) if scipy.sparse.issparse(x) else np.nanmean(x)
            scale = (mean / np.prod(ranks)) ** (1 / len(terms))
            for factor, indices in terms:
                self.start.setdefault(factor, scale * random.uniform(0.1, 1.9, [sizes[i] for i in indices]))

    def fit(self, n_sweeps, **options):
        """Fit with the paper's rule, unless `options` say otherwise."""
        from sklearn_gctf import CoupledTensorFactorizer

        settings = {"solver": "mu", "prior": 0, "weights": 1, "init": self.start, "tol": 0, **options}
        estimator = CoupledTensorFactorizer(self.rank, model=self.model, p=self.p, max_iter=n_sweeps, **settings)
        return estimator.fit(self.datasets, masks=self.masks)

    def loss(self, factors):
        """Compute the loss of either side's factors, without the package."""
        x = self.datasets["X"]
        if not scipy.sparse.issparse(x):
            visible = {n: np.where(self.masks.get(n, True), x, np.nan) for n, x in self.datasets.items()}
            return float(reference.loss(self.model, visible, factors, self.p))
        x, matrices = x.tocoo(), list(factors.values())
        xhat = np.prod([z[rows] for z, rows in zip(matrices, x.coords, strict=True)], axis=0).sum(axis=1)
        if self.p == 0:
            return float(x.data @ (x.data / 2 - xhat) + np.prod([z.T @ z for z in matrices], axis=0).sum() / 2)
        return float(x.data @ (np.log(x.data / xhat) - 1) + np.prod([z.sum(axis=0) for z in matrices], axis=0).sum())


def uber():
    counts = np.load(DATA / "uber.npz")["Y"]
    cells = np.nonzero(counts)
    return scipy.sparse.coo_array((counts[cells].astype(float), cells), shape=counts.shape)


def movielens():
    ratings = pd.read_csv(DATA / "movielens" / "ratings.csv.gz")
    cells = tuple(pd.factorize(ratings[column], sort=True)[0] for column in ("userId", "movieId"))
    return scipy.sparse.csr_array((ratings["rating"].to_numpy(), cells))


def planted(shape, rank=16):
    """A dense array of low rank, with 10% noise."""
    random = np.random.default_rng(1)
    first, *others = (random.gamma(1, size=(n, rank)) for n in shape)
    right = others[0] if len(others) == 1 else (others[0][:, None] * others[1]).reshape(-1, rank)
    x = first @ right.T / rank
    for row in x:
        row *= random.gamma(100, 0.01, len(row))
    return x.reshape(shape)


def uclaf():
    from sklearn_gctf.datasets import load_uclaf

    links, visits, features = load_uclaf(DATA).datasets.values()
    hidden = np.random.default_rng(0).random(links.shape) < 0.8
    return {"X": np.where(hidden, np.nan, links), "Y": visits, "Z": features}


def power_law_links(n_links, n_users, n_items):
    """Return distinct links, and a function that gives the chance of each item for a user.

    Activity and popularity follow power laws. Four links in five go to the items of the user's own taste.
    """
    random = np.random.default_rng(0)
    activity, popularity = (np.arange(10, n + 10) ** -power for n, power in [(n_users, 0.5), (n_items // TASTES, 0.9)])
    popularity /= popularity.sum()
    users = np.append(np.arange(n_users), random.choice(n_users, int(1.15 * n_links), p=activity / activity.sum()))
    kinds = np.where(random.random(len(users)) < 0.8, users % TASTES, random.integers(TASTES, size=len(users)))
    items = TASTES * random.choice(len(popularity), len(users), p=popularity) + kinds
    cells = np.divmod(pd.unique(users * n_items + items)[:n_links], n_items)

    def chances(user):
        return np.outer(popularity, 0.8 * (np.arange(TASTES) == user % TASTES) + 0.2 / TASTES).ravel()

    return pd.DataFrame(dict(zip(["user", "item"], cells, strict=True))), chances


def masked_cube():
    observed = np.random.default_rng(2).random((200,) * 3, np.float32) < 0.1
    return Work(CP, {"X": planted((200,) * 3)}, 16, 0, {"X": observed})


WORKS = {
    "Uber, CP, KL, rank 16": lambda: Work(UBER_CP, {"X": uber()}, 16, 1),
    "MovieLens, KL, rank 32": lambda: Work(MATRIX, {"X": movielens()}, 32, 1),
    "MovieLens, Euclidean, rank 32": lambda: Work(MATRIX, {"X": movielens()}, 32, 0),
    "200^3, 90% missing, CP, Euclidean, rank 16": masked_cube,
    "200^3 dense, CP, Euclidean, rank 16": lambda: Work(CP, {"X": planted((200,) * 3)}, 16, 0),
    "200^3 dense, Tucker 8^3, Euclidean": lambda: Work(TUCKER, {"X": planted((200,) * 3)}, 8, 0),
    "4000 x 2000 dense, KL, rank 16": lambda: Work(MATRIX, {"X": planted((4000, 2000))}, 16, 1),
    "UCLAF, coupled CP, KL, rank 10": lambda: Work(UCLAF_CP, uclaf(), 10, 1),
    "UCLAF, coupled Tucker, KL, rank 10": lambda: Work(UCLAF_TUCKER, uclaf(), 10, 1),
}
