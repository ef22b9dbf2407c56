"""Generated links with informative side data."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sklearn_gctf._random import generator
from sklearn_gctf.datasets.bunch import coupled_bunch


def make_coupled_links(
    shape: tuple[int, int, int] = (80, 60, 5),
    *,
    rank: int = 4,
    n_places: int = 40,
    n_features: int = 12,
    density: float = 0.05,
    random_state: Any = 0,
) -> Bunch:
    """Draw 0/1 links and two tables of counts from one coupled CP model.

    Parameters
    ----------
    shape : tuple of int, default=(80, 60, 5)
        The numbers of users, locations and activities.
    rank : int, default=4
        The number of planted components.
    n_places, n_features : int, default=40, 12
        The columns of the users' and the locations' side tables.
    density : float, default=0.05
        The mean Poisson rate of a cell; it is a link if its count is above zero.
    random_state : int, RandomState or None, default=0
        Seeds everything.

    Returns
    -------
    Bunch
        `datasets` ("links", "visits", "features"), their `modes`, `cells`, and the planted `factors`
        by mode, which are right up to a scale for each dataset.
    """
    if len(shape) != 3 or min(*shape, rank, n_places, n_features) < 1 or not density > 0:
        raise ValueError("`shape` must be three sizes, and they, the other sizes and `density` must be positive.")
    random = generator(random_state)
    sizes = dict(zip(("user", "location", "activity"), shape, strict=True), place=n_places, feature=n_features)
    factors = {mode: random.gamma(0.3, size=(size, rank)) for mode, size in sizes.items()}

    def counts(formula: str, modes: list[str], mean: float) -> np.ndarray:
        rates = np.einsum(formula, *(factors[mode] for mode in modes))
        return random.poisson(mean * rates / rates.mean()).astype(float)

    links = np.minimum(counts("ir,jr,kr->ijk", ["user", "location", "activity"], density), 1)
    visits, features = (counts("ir,jr->ij", ["user", "place"], 1), counts("ir,jr->ij", ["location", "feature"], 3))
    return coupled_bunch(links, visits, features, factors=factors)
